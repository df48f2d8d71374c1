//! Turns finished calls into audit rows.

mod entry;
mod flood;
pub mod recorder;
mod traffic;

pub use self::{entry::AuditEntry, recorder::Recorder, traffic::Traffic};
