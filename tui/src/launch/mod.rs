//! Starts a command with secrets, either by `exec` or as a child that is masked and restarted.

mod descendants;
mod environment;
mod shim;
pub mod ssh_agent;
mod streams;
mod supervisor;

pub use self::{
    environment::{Environment, VariableSource},
    shim::{SHIM, exec, shim},
    supervisor::{SupervisorEvent, exit_like, supervise},
};
