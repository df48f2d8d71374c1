//! The way from a finished call to its audit row.

mod entry;
mod flood;
pub mod recorder;
mod traffic;

pub use self::{entry::AuditEntry, recorder::Recorder, traffic::Traffic};
