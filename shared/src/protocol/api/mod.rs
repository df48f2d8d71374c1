//! The parameters and results of every method, by domain.
//!
//! `namespace` is not a field of any parameter type: the gate reads it, so a handler can only ever
//! see the namespace that its caller was admitted to.

#[macro_use]
mod paging;

mod agents;
mod alarms;
mod attestation;
mod audit;
mod auth;
mod backups;
mod binary_hash;
mod broker;
mod caller;
mod channels;
mod enrolment;
mod events;
mod factors;
mod grant_detail;
mod grants;
mod honey;
mod hosts;
mod import;
mod jwt;
mod keys;
mod metrics;
mod namespaces;
mod operators;
mod policies;
mod remote;
mod requests;
mod route_options;
mod routes;
mod runs;
mod secret_upkeep;
mod secrets;
mod setup;
mod sign_ons;
mod ssh;
mod sys;
mod tasks;
mod tokens;

pub use self::{
    agents::*, alarms::*, attestation::*, audit::*, auth::*, backups::*, binary_hash::*, broker::*,
    caller::*, channels::*, enrolment::*, events::*, factors::*, grant_detail::*, grants::*,
    honey::*, hosts::*, import::*, jwt::*, keys::*, metrics::*, namespaces::*, operators::*,
    paging::*, policies::*, remote::*, requests::*, route_options::*, routes::*, runs::*,
    secret_upkeep::*, secrets::*, setup::*, sign_ons::*, ssh::*, sys::*, tasks::*, tokens::*,
};
