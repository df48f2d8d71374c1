//! One delivery of notices, and how it can fail.

use std::time::Duration;

use bursar_shared::{Error, names::Note, secret::SecretBytes};
use serde::{Deserialize, Serialize};

use super::notice::Notice;

/// What one message is made from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Batch {
    pub notices: Vec<Notice>,
    pub template: Option<Note>,
    pub vault_id: String,
}

#[derive(Serialize, Deserialize)]
pub enum Delivered {
    Sent,
    /// The target is a command, which a sender cannot run. These bytes are the command's input.
    CommandInput(SecretBytes),
}

/// Why an attempt failed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DeliveryFailure {
    /// The message is safe to log and to show.
    pub message: String,
    /// How long the service said to wait.
    pub retry_after: Option<Duration>,
    /// True if the service said that the address is permanently gone.
    pub is_final: bool,
    /// True if some recipients did get the message, so that it must not be sent again.
    pub is_partial: bool,
}

impl DeliveryFailure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), retry_after: None, is_final: false, is_partial: false }
    }
}

impl From<Error> for DeliveryFailure {
    fn from(error: Error) -> Self {
        Self::new(&error.message)
    }
}
