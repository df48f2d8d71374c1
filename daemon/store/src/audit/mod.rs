//! The audit log as it is stored: a hash chain, its tail record, its checkpoints and its search
//! index.

pub mod chain;
pub mod index;
pub mod rows;
pub mod tail;
