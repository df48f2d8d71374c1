//! The audit log: a hash chain of everything changed, released or refused.

mod chain;
mod entry;
mod flood;
mod index;
pub mod query;
mod recorder;
mod rows;
mod traffic;
pub mod verify;

pub use self::{chain::Chain, entry::Entry, recorder::Recorder, traffic::Traffic, verify::Health};
