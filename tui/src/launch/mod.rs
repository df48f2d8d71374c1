//! Starts a command with secrets: by becoming it, or by staying beside it to mask and restart it.

mod encodings;
mod environment;
pub mod mask;
mod shim;
mod streams;
mod supervisor;

pub use self::{
    environment::{Environment, Wanted},
    shim::{SHIM, become_command, shim},
    supervisor::{News, supervise},
};
