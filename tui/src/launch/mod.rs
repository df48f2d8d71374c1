//! Starts a command with secrets, by `exec`, as a child that is masked and restarted, or in a sandbox.

mod descendants;
mod environment;
pub mod profiles;
pub mod sandbox_home;
mod sandboxed;
mod shim;
pub mod ssh_agent;
mod streams;
mod supervisor;
mod terminal_relay;

pub use self::{
    environment::{Environment, VariableSource},
    sandboxed::SandboxedCommand,
    shim::{SHIM, exec, shim},
    supervisor::{SupervisorEvent, exit_like, supervise},
};
