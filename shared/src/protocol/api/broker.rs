//! Using a secret without seeing it: what a broker grant is for, and asking for one.

use std::{fmt, str::FromStr};

use crate::names::{GrantId, Invalid, Name, Note, Project, SecretPath};

/// The route, task or SSH key that a broker grant is for: `route:NAME`, `task:NAME` or `ssh:PATH`.
#[derive(
    Debug,
    Clone,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
    schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub enum Via {
    Route(Name),
    Task(Name),
    Ssh(SecretPath),
}

params! {
    pub struct BrokerRequest {
        pub project: Project,
        pub via: Via,
        /// The reason is shown, unverified, to the operator who decides.
        pub reason: Option<Note>,
        /// Open no request: if there is neither a live nor a pending grant, the answer is
        /// `access_denied`.
        #[serde(default)]
        pub check_only: bool,
    }
}

replies! {
    pub struct Brokered {
        /// The live grants that allow it.
        pub grants: Vec<GrantId>,
    }
}

impl FromStr for Via {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once(':') {
            Some(("route", name)) => name.parse().map(Self::Route),
            Some(("task", name)) => name.parse().map(Self::Task),
            Some(("ssh", path)) => path.parse().map(Self::Ssh),
            _ => Err(Invalid::Rule("expected route:NAME, task:NAME or ssh:PATH")),
        }
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Route(name) => write!(f, "route:{name}"),
            Self::Task(name) => write!(f, "task:{name}"),
            Self::Ssh(path) => write!(f, "ssh:{path}"),
        }
    }
}

as_text!(Via);
