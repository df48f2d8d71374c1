//! The audit log: a hash chain of everything changed, released or refused.

pub mod anchor;
mod chain;
pub mod checkpoints;
mod entry;
pub mod export;
mod flood;
mod index;
pub mod prune;
pub mod query;
mod recorder;
mod rows;
mod settings;
mod traffic;
pub mod verify;

pub use self::{
    chain::Chain, entry::Entry, recorder::Recorder, settings::Settings, traffic::Traffic,
    verify::Health,
};
