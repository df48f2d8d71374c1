//! The one protocol between the key holder and its children.
//!
//! The key holder asks the launcher to start a child, and gives it one end of a new socket pair.
//! The two then exchange JSON, one text to a line. A child ends when its socket closes. Each kind
//! of child has a module here with the messages that it sends and receives.

mod authorities;
mod child;
mod connection_slots;
pub mod descriptors;
pub mod gateway;
mod launcher;
pub mod proxy;
mod request_id;
mod restart;
pub mod runner;
pub mod sender;
mod stream;

pub use self::{
    authorities::Authorities,
    child::{ignore_hang_ups, run_child},
    connection_slots::{ConnectionSlots, Slot, SlotHandle},
    launcher::{ChildKind, Launch, Launcher, LauncherReport},
    request_id::new_request_id,
    restart::{restart_until, supervise},
    stream::{IpcReader, IpcStream, IpcWriter, encode_line},
};
