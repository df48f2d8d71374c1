//! The `[notify]` table of the config file: the only place where a command can be named.

use std::{collections::BTreeMap, time::Duration};

use bursar_shared::{
    Code, Result,
    api::Target,
    names::{self, Name},
};
use serde::Deserialize;

use crate::{
    command::CommandConfig,
    values::{Locate, span},
};

#[derive(Debug, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct NotifyConfig {
    /// How long one attempt may take.
    #[serde(deserialize_with = "span")]
    #[schemars(with = "String")]
    pub timeout: Duration,
    pub commands: BTreeMap<Name, CommandConfig>,
    pub sealed: Vec<SealedHookConfig>,
}

/// A target to notify while the vault is sealed, when the stored channels cannot be read.
#[derive(Debug, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SealedHookConfig {
    #[serde(deserialize_with = "span", default = "quarter_hour")]
    #[schemars(with = "String")]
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
    /// Refuses mistakes at start, so that they are not first found when a hook is needed.
    pub fn check(&self, locate: Locate) -> Result<()> {
        for (name, command) in &self.commands {
            command
                .check()
                .map_err(|error| error.within(locate(&["notify", "commands", name.as_str()])))?;
        }
        self.sealed.iter().enumerate().try_for_each(|(index, hook)| {
            let keys = ["notify", "sealed", &index.to_string(), "target"];
            self.require_command(&hook.target).map_err(|error| error.within(locate(&keys)))
        })
    }

    pub fn command(&self, name: &Name) -> Result<&CommandConfig> {
        self.commands.get(name).ok_or_else(|| {
            let known =
                Some(names::join(self.commands.keys(), ", ")).filter(|list| !list.is_empty());
            let known = known.as_deref().unwrap_or("none");
            Code::InvalidParams
                .error(format!("the daemon's config file names no command {name} (it has {known})"))
                .hint("add it under [notify.commands], and run `bursar reload`")
        })
    }

    /// Refuses a target that names a command which this table does not have.
    pub fn require_command(&self, target: &Target) -> Result<()> {
        match target {
            Target::Command { command, .. } => self.command(command).map(drop),
            _ => Ok(()),
        }
    }

    /// Whether the file holds a token or a password, and so must be kept from other users.
    pub fn holds_secrets(&self) -> bool {
        self.sealed.iter().any(|hook| {
            !matches!(hook.target, Target::Command { .. } | Target::Smtp { password: None, .. })
        })
    }
}
