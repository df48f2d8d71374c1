//! The domains, a folder for each, with their handlers and SQL; the gate; and the [`Services`] that they share.
//!
//! A domain uses only those below it. `docs/architecture.md` gives the order.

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
pub mod seal;
mod secrets;
pub mod sender;
pub mod sso;
pub mod start;
pub mod state;
