//! The first line of a JSON Lines export.

use bursar_shared::checkpoint::Checkpoint;
use serde::{Deserialize, Serialize};

pub const FORMAT: &str = "bursar-audit";
pub const VERSION: u64 = 1;

/// A provable export has a `checkpoint`. Any other says why it is `not_provable`.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub format: String,
    pub version: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checkpoint: Option<Checkpoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_provable: Option<String>,
}
