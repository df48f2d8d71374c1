//! The `[audit]` table of the config file.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use serde::Deserialize;

const CHECKPOINT_INTERVAL: Duration = Duration::from_mins(10);

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// Zero keeps every row.
    retention_days: u32,
    checkpoint_seconds: Option<NonZeroU32>,
    /// Empty for none, as is the command.
    pub anchor_file: PathBuf,
    pub anchor_command: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            retention_days: 60,
            checkpoint_seconds: None,
            anchor_file: PathBuf::new(),
            anchor_command: Vec::new(),
        }
    }
}

impl Settings {
    pub fn retention(&self) -> Option<Duration> {
        (self.retention_days > 0).then(|| Duration::from_hours(24) * self.retention_days)
    }

    pub fn checkpoint_interval(&self) -> Duration {
        self.checkpoint_seconds
            .map_or(CHECKPOINT_INTERVAL, |seconds| Duration::from_secs(seconds.get().into()))
    }

    pub fn anchor_file(&self) -> Option<PathBuf> {
        Some(self.anchor_file.clone()).filter(|path| !path.as_os_str().is_empty())
    }
}
