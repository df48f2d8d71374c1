//! The daemon's other processes: the launcher, and the children that it starts.
//!
//! Each is this same executable under the name [`CHILD`], with a socket as its standard input.

mod command;
mod direct;
mod entry;
pub mod launcher;

pub use self::{
    command::CHILD,
    direct::{Role, start, supervise},
    entry::main,
};

pub use bursar_os::Account;
