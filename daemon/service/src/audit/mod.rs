//! The audit log's methods and upkeep: searching, verifying, exporting, anchoring and pruning.

pub mod anchor;
pub mod checkpoints;
mod export;
mod filter;
mod prune;
mod query;
mod summary;
pub mod verify;

pub use self::{anchor::Anchors, prune::PruneSchedule};
