//! Confines a command with Linux namespaces, Landlock and seccomp. It knows nothing of the vault.
//!
//! Three processes stand between a person and the command:
//!
//! - The caller stays outside. It plans the command's files (`layout`, `protection`, `trust`), and
//!   holds a [`Sandbox`].
//! - A copy of its program makes the namespaces (`namespaces`), and waits.
//! - Another copy is process 1 inside them (`init`). It builds the file tree (`mounts`), passes each
//!   connection out to the caller (`network`), and starts the command (`job`, `restrictions`).
//!
//! The last two are fresh copies and not forks, so they hold none of the caller's secrets and need
//! no `unsafe`.

mod dns;
mod git_config;
mod git_hooks;
mod host;
mod init;
mod java;
mod job;
mod layout;
mod messages;
mod mounts;
mod namespaces;
mod netlink;
mod network;
mod protection;
mod restrictions;
mod sandbox;
pub mod splice;
pub mod trust;

pub use self::{
    layout::{Layout, Settings},
    messages::{
        DAEMON_SOCKET, Destination, File, Instruction, Network, PROGRAM_FOLDER, RUNTIME_FOLDER,
        Report, SSH_AGENT_SOCKET, Start, TerminalUse,
    },
    namespaces::run_as_helper,
    protection::{Protections, is_protected_by_name},
    sandbox::{Control, Sandbox, StartingSandbox},
};
