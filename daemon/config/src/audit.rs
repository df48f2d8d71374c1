//! The `[audit]` table of the config file.

use std::{path::PathBuf, time::Duration};

use bursar_shared::{Result, time::parse_span};
use serde::{Deserialize, Deserializer, de::Error as _};

use crate::{
    command::CommandConfig,
    values::{Locate, span},
};

const DAY: Duration = Duration::from_hours(24);

#[derive(Debug, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct AuditConfig {
    /// `None` keeps every row.
    #[serde(deserialize_with = "retention")]
    #[schemars(with = "String")]
    pub retention: Option<Duration>,
    #[serde(deserialize_with = "span")]
    #[schemars(with = "String")]
    pub checkpoint_every: Duration,
    /// An empty path means that there is no anchor file. An empty `anchor_command` likewise means
    /// no command.
    pub anchor_file: PathBuf,
    pub(crate) anchor_command: CommandConfig,
}

/// Refuses a retention of less than a day, since `"60"` would mean seconds and prune the whole log.
fn retention<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer).unwrap_or_default();
    match parse_span(&text) {
        _ if text == "forever" => Ok(None),
        Ok(span) if span >= DAY => Ok(Some(span)),
        _ => Err(D::Error::custom(r#"expected a day or more, such as "60d", or "forever""#)),
    }
}

impl Default for AuditConfig {
    fn default() -> Self {
        Self {
            retention: Some(DAY * 60),
            checkpoint_every: Duration::from_mins(10),
            anchor_file: PathBuf::new(),
            anchor_command: CommandConfig::default(),
        }
    }
}

impl AuditConfig {
    pub fn check(&self, locate: Locate) -> Result<()> {
        let checked = self.anchor_command().map(CommandConfig::check).transpose();
        checked.map(drop).map_err(|error| error.within(locate(&["audit", "anchor_command"])))
    }

    pub fn anchor_command(&self) -> Option<&CommandConfig> {
        Some(&self.anchor_command).filter(|anchor| !anchor.command.is_empty())
    }

    pub fn anchor_file(&self) -> Option<PathBuf> {
        Some(self.anchor_file.clone()).filter(|path| !path.as_os_str().is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retention_is_a_long_time_or_forever() {
        for (text, days) in
            [("", Some(60)), ("retention = '400d'", Some(400)), ("retention = 'forever'", None)]
        {
            let settings: AuditConfig = bursar_shared::decode::toml(text.as_bytes()).unwrap();
            assert_eq!(settings.retention, days.map(|days| DAY * days), "{text}");
        }
    }
}
