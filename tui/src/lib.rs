//! Bursar's console and command line. Both reach the daemon through its socket and in no other way.

mod backup;
mod claims;
mod cli;
pub mod console;
mod demo;
mod doctor;
mod export;
mod handout;
mod home;
mod import;
mod launch;
mod present;
mod project;

pub use cli::{command, main};
pub use demo::DEMO_DAEMON;
#[cfg(fuzzing)]
pub use import::{Format, Variables};
