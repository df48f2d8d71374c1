//! The `[audit]` table of the config file.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_shared::{Code, Result, time::parse_span};
use serde::{Deserialize, Deserializer, de::Error as _};

use crate::process::{Place, span};

const DAY: Duration = Duration::from_hours(24);

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// `None` keeps every row.
    #[serde(deserialize_with = "retention")]
    pub retention: Option<Duration>,
    #[serde(deserialize_with = "span")]
    pub checkpoint_every: Duration,
    /// Empty for none, as is the command.
    pub anchor_file: PathBuf,
    pub anchor_command: Vec<String>,
}

/// Under a day is refused, since `"60"` would be seconds and prune the whole log.
fn retention<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer).unwrap_or_default();
    match parse_span(&text) {
        _ if text == "forever" => Ok(None),
        Ok(span) if span >= DAY => Ok(Some(span)),
        _ => Err(D::Error::custom(r#"expected a day or more, such as "60d", or "forever""#)),
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            retention: Some(DAY * 60),
            checkpoint_every: Duration::from_mins(10),
            anchor_file: PathBuf::new(),
            anchor_command: Vec::new(),
        }
    }
}

impl Settings {
    pub fn check(&self, place: Place) -> Result<()> {
        if self.anchor_command.first().is_some_and(|program| !Path::new(program).is_absolute()) {
            return Err(Code::Failed
                .error("a command must start with an absolute path")
                .within(place(&["audit", "anchor_command"])));
        }
        Ok(())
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
            let settings: Settings = bursar_shared::decode::toml(text.as_bytes()).unwrap();
            assert_eq!(settings.retention, days.map(|days| DAY * days), "{text}");
        }
    }
}
