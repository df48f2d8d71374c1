//! The `[tasks.NAME]` tables of the config file: the only place where a task can be defined.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_os::Account;
use bursar_shared::{
    Code, Result,
    names::{EnvName, Name, Namespace, Note, SecretPath},
};
use nix::unistd::geteuid;
use serde::Deserialize;

use crate::values::{account, span};

pub type Tasks = BTreeMap<Name, TaskConfig>;

#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TaskConfig {
    /// A program and its arguments.
    pub command: Vec<String>,
    #[serde(deserialize_with = "account")]
    #[schemars(with = "String")]
    pub user: Account,
    pub secrets: BTreeMap<EnvName, SecretPath>,
    #[serde(default)]
    pub env: BTreeMap<EnvName, String>,
    #[serde(default)]
    pub namespace: Namespace,
    #[serde(default = "top")]
    pub folder: PathBuf,
    #[serde(deserialize_with = "span", default = "ten_minutes")]
    #[schemars(with = "String")]
    pub timeout: Duration,
    pub description: Option<Note>,
}

fn top() -> PathBuf {
    "/".into()
}

fn ten_minutes() -> Duration {
    Duration::from_mins(10)
}

impl TaskConfig {
    pub fn check(&self) -> Result<()> {
        let is_absolute =
            self.command.first().is_some_and(|program| Path::new(program).is_absolute());
        let (problem, hint) = match () {
            () if !is_absolute => (
                "`command` must start with an absolute path",
                r#"write it as a list, such as ["/usr/local/bin/deploy", "--production"]"#,
            ),
            () if !self.folder.is_absolute() => {
                ("`folder` must be an absolute path", "start it with /")
            }
            () if self.secrets.is_empty() => {
                ("`secrets` is empty", r#"name one, as in secrets = { TOKEN = "prod/token" }"#)
            }
            () if self.env.keys().any(|name| self.secrets.contains_key(name)) => {
                ("a variable is in both `env` and `secrets`", "keep one of the two")
            }
            () if !geteuid().is_root() && self.user.uid != geteuid() => (
                "only a daemon that is root can run a task as another user",
                "start it as root, or name its own user",
            ),
            () => return Ok(()),
        };
        Err(Code::Failed.error(problem).hint(hint))
    }

    pub fn paths(&self) -> BTreeSet<SecretPath> {
        self.secrets.values().cloned().collect()
    }
}

impl fmt::Display for TaskConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for word in &self.command {
            let is_bare = !word.is_empty() && !word.contains([' ', '"']);
            if is_bare { write!(f, "{word} ") } else { write!(f, "{word:?} ") }?;
        }
        write!(f, "as {}, in {}", self.user.name, self.folder.display())
    }
}
