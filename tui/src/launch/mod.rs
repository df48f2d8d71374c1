//! Starts a command with secrets: by becoming it, or by staying beside it to mask and restart it.

mod environment;
mod family;
mod shim;
pub mod ssh_agent;
mod streams;
mod supervisor;

pub use self::{
    environment::{Environment, Wanted},
    shim::{SHIM, become_command, shim},
    supervisor::{News, end_like, supervise},
};
