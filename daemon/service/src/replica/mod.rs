//! The daemon's part in replication. Litestream does the copying, in a process of its own.

mod checkpoints;
mod lag;
mod litestream;

pub use self::{checkpoints::WalCheckpoints, lag::ReplicaWatch};
