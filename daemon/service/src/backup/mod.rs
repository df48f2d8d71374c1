//! Backups: taken by a caller or on a schedule, and restored with the daemon stopped.

mod handlers;
mod restore;
mod schedule;
mod snapshot;
pub mod vacancy;

pub use self::{restore::Backup, schedule::BackupSchedule};
