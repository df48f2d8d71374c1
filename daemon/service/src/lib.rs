//! The daemon's domains, each in a folder with its handlers and SQL. The crate also holds the gate,
//! and the [`state::Services`] that the domains share.
//!
//! A domain uses only those below it. `docs/explanation/architecture.md` gives the order.

#[macro_use]
pub mod request;

mod alarms;
mod attestation;
pub mod audit;
pub mod backup;
pub mod broker;
mod commands;
mod decoys;
mod device_flow;
mod discovery;
pub mod dispatch;
mod enrolment;
mod gate;
mod grants;
mod health;
pub mod housekeeping;
pub mod identity;
mod metrics;
mod namespaces;
pub mod notify;
mod oidc;
pub mod policies;
mod records;
pub mod reload;
mod replica;
mod requests;
pub mod runs;
pub mod seal;
mod second_factor;
mod secrets;
pub mod sender;
mod setup;
pub mod sso;
pub mod start;
pub mod state;
mod storage_watch;
mod tables;
