//! The key holder as a process: its socket, framing, the supervision of its children, and its start
//! and stop.

mod children;
pub mod daemon;
mod logging;
mod preflight;
mod reload;
pub mod restore;
mod rpc;
mod runtime;
mod socket;
mod systemd;
pub mod takeover;
pub mod terminal;

pub use self::{
    daemon::{Startup, run_embedded},
    restore::Restore,
};
