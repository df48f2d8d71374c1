//! Bursar's console and command line. Both reach the daemon through its socket and in no other way.

mod claims;
mod cli;
pub mod console;
mod demo;
mod export;
mod home;
mod import;
mod launch;
mod present;
mod project;
mod share_text;

pub use cli::{command, main};
pub use demo::DEMO_DAEMON;
