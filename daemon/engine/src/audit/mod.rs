//! Turns finished calls into audit rows.

mod entry;
mod flood;
pub mod private;
pub mod recorder;
mod traffic;

pub use self::{
    entry::{AuditEntry, REAL_ACTION},
    recorder::Recorder,
    traffic::{Traffic, TrafficCounts},
};
