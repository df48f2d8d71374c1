//! Notifications. An event puts a notice in the outbox of each channel that wants it, in the
//! event's own transaction. The dispatcher delivers it later, so no call waits on a network.

mod attempt;
mod channel_row;
pub mod channels;
mod delivery_state;
pub mod dispatcher;
pub mod events;
pub mod outbox;
pub mod sealed_hook;

pub use self::channel_row::Channel;
