//! What both transports share: a frame of the wire protocol, and the errors of a broken connection.

use std::{fmt, time::Duration};

use zeroize::Zeroizing;

use crate::{Code, Error, limits};

/// How long the daemon may stay silent during a call. Long calls send `progress` events.
pub const SILENCE: Duration = Duration::from_secs(60);

pub const LONGEST_FRAME: usize = 2 * limits::FRAME_BYTES;

pub type Frame = Zeroizing<Vec<u8>>;

pub fn lost(cause: impl fmt::Display) -> Error {
    Code::Unreachable
        .error(format!("lost the connection to the daemon: {cause}"))
        .hint("check that `bursard` is running; a change that was under way may or may not have been made")
}

pub fn garbled(_: serde_json::Error) -> Error {
    // The parser's own message may quote a value.
    unreadable_reply()
}

pub fn unreadable_reply() -> Error {
    Code::Failed
        .error("the daemon sent a reply that this client cannot read")
        .hint("check that `bursar` and `bursard` are of the same release")
}
