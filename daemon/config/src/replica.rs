//! The `[replica]` table of the config file: how to reach the Litestream that copies the database.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_shared::{Code, Result};
use serde::Deserialize;

use crate::{
    command::CommandConfig,
    values::{Locate, span},
};

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ReplicaConfig {
    /// The Litestream program.
    pub litestream: PathBuf,
    /// Litestream's own config file, from which a takeover learns where the replica is.
    pub litestream_config: PathBuf,
    /// The control socket that `litestream replicate` serves.
    pub socket: PathBuf,
    /// How often Litestream is asked to confirm new changes.
    #[serde(deserialize_with = "span")]
    #[schemars(with = "String")]
    pub check_every: Duration,
    /// A longer lag is reported as a failure.
    #[serde(deserialize_with = "span")]
    #[schemars(with = "String")]
    pub max_lag: Duration,
}

impl Default for ReplicaConfig {
    fn default() -> Self {
        Self {
            litestream: "/usr/local/bin/litestream".into(),
            litestream_config: "/etc/bursar/litestream.yml".into(),
            socket: "/run/bursar-replica/litestream.sock".into(),
            check_every: Duration::from_secs(5),
            max_lag: Duration::from_mins(1),
        }
    }
}

impl ReplicaConfig {
    pub(crate) fn check(&self, locate: Locate) -> Result<()> {
        let (key, error) = if !self.litestream.is_absolute() {
            ("litestream", Code::Failed.error("expected the whole path of the program"))
        } else if self.max_lag <= self.check_every {
            let error = Code::Failed.error("`max_lag` must be longer than `check_every`");
            ("max_lag", error.hint("the lag is known only to within that time"))
        } else {
            return Ok(());
        };
        Err(error.within(locate(&["replica", key])))
    }

    /// The command that succeeds once the replica holds all that was committed before it began.
    pub fn confirmation(&self, database: &Path) -> CommandConfig {
        self.sync(&["-wait"], database)
    }

    /// The command that succeeds once Litestream has its own copy of all that, on this machine.
    pub fn local_sync(&self, database: &Path) -> CommandConfig {
        self.sync(&[], database)
    }

    fn sync(&self, options: &[&str], database: &Path) -> CommandConfig {
        let [program, socket, database] =
            [&self.litestream, &self.socket, database].map(|path| path.display().to_string());
        let timeout = self.max_lag.as_secs().to_string();
        let words =
            [&[&program, "sync"], options, &["-timeout", &timeout, "-socket", &socket, &database]];
        CommandConfig::of(words.concat().into_iter().map(str::to_owned).collect())
    }
}
