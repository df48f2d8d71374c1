//! The `[notify]` table of the config file: the only place where a command can be named.

use std::{collections::BTreeMap, path::Path, time::Duration};

use bursar_shared::{Code, Result, api::Target, names::Name};
use serde::Deserialize;

use super::target;
use crate::process::{Place, span};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct NotifyConfig {
    /// How long one attempt may take.
    #[serde(deserialize_with = "span")]
    pub timeout: Duration,
    /// Each is a program and its arguments.
    pub commands: BTreeMap<Name, Vec<String>>,
    pub sealed: Vec<SealedHook>,
}

/// Who is called while the vault is sealed, and its channels cannot be read.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealedHook {
    #[serde(deserialize_with = "span", default = "quarter_hour")]
    pub every: Duration,
    pub target: Target,
}

fn quarter_hour() -> Duration {
    Duration::from_mins(15)
}

impl Default for NotifyConfig {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(10), commands: BTreeMap::new(), sealed: Vec::new() }
    }
}

impl NotifyConfig {
    /// A mistake is refused at start, not found on the night that the hook is needed.
    pub fn check(&self, place: Place) -> Result<()> {
        for (name, words) in &self.commands {
            if !words.first().is_some_and(|program| Path::new(program).is_absolute()) {
                return Err(Code::Failed
                    .error("a command must start with an absolute path")
                    .within(place(&["notify", "commands", name.as_str()]))
                    .hint(r#"write it as a list, such as ["/usr/sbin/sendmail", "-t", "-i"]"#));
            }
        }
        self.sealed.iter().enumerate().try_for_each(|(index, hook)| {
            let keys = ["notify", "sealed", &index.to_string(), "target"];
            target::check(&hook.target, self).map_err(|error| error.within(place(&keys)))
        })
    }

    /// Whether the file holds a token or a password, and so must be kept from other users.
    pub fn holds_secrets(&self) -> bool {
        self.sealed.iter().any(|hook| {
            !matches!(hook.target, Target::Command { .. } | Target::Smtp { password: None, .. })
        })
    }
}
