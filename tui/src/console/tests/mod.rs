//! The console's unit tests.

mod behaviour;
mod fake_daemon;
mod harness;
mod snapshots;
