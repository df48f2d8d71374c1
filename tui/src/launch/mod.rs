//! Starts a command with secrets, by `exec`, as a child that is masked and restarted, or in a sandbox.

mod descendants;
mod environment;
mod exit;
pub mod git;
pub mod profiles;
pub mod sandbox_home;
mod sandboxed;
mod secret_folder;
mod shim;
pub mod ssh_agent;
mod streams;
mod supervisor;
mod terminal_relay;

pub use self::{
    environment::{Environment, VariableSource},
    exit::exit_like,
    sandboxed::SandboxedCommand,
    secret_folder::{CLEANER, cleaner},
    shim::{SHIM, exec, shim},
    supervisor::{SupervisorEvent, supervise},
};
