//! The `[backup]` table of the config file.

use std::{num::NonZeroU16, path::PathBuf, time::Duration};

use serde::Deserialize;

use crate::values::span;

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BackupConfig {
    pub folder: PathBuf,
    #[serde(deserialize_with = "span", default = "daily")]
    #[schemars(with = "String")]
    pub every: Duration,
    #[serde(default = "fourteen")]
    pub keep: NonZeroU16,
}

fn daily() -> Duration {
    Duration::from_hours(24)
}

fn fourteen() -> NonZeroU16 {
    NonZeroU16::MIN.saturating_add(13)
}
