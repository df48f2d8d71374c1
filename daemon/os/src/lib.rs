//! Every call that only Linux has: hardening and confining a process, changing its user, and
//! looking at the process on the other end of a socket.

mod account;
pub mod confinement;
pub mod disk;
pub mod hardening;
mod lineage;
mod peer;
pub mod process;
pub mod tcp;

pub use self::{
    account::Account,
    confinement::{
        apply::{KernelSupport, can_open_ip_socket, kernel_support},
        profile::Profile,
    },
    lineage::{CallerProcess, ProcessId},
    peer::Peer,
    process::{OWN_EXECUTABLE, end_with_parent},
};
