//! The Bursar daemon: everything that touches keys or the database.
//!
//! A request goes one way: `rpc` frames it, `engine` runs it behind the gate, a domain module
//! handles it, and `engine` commits the change with its audit row before anything is sent back.

#[macro_use]
mod store;

mod alarms;
mod attestation;
mod audit;
mod backup;
mod broker;
mod crypto;
mod engine;
mod enrolment;
mod gateway;
mod grants;
mod health;
mod housekeeping;
mod identity;
mod metrics;
mod namespaces;
mod notify;
mod oidc;
mod policies;
mod process;
mod rpc;
mod seal;
mod secrets;
mod sso;
mod throttle;

#[cfg(fuzzing)]
pub use backup::restore::Backup;
pub use engine::Clocks;
pub use process::{Config, Daemon, child, command, end_with_parent, main};
