//! Using a secret without seeing it: what a broker grant is for, and asking for one.

use std::{collections::BTreeSet, fmt, str::FromStr};

use super::HostPort;
use crate::limits;
use crate::names::{self, GrantId, Invalid, Name, Note, Project, SecretPath};

/// What a broker grant is for: `route:NAME`, `task:NAME`, `ssh:PATH`, `ssh:PATH@HOST:PORT,...` or
/// `host:NAME:PORT`.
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
    /// An SSH key that may log in to these hosts alone.
    SshTo(SecretPath, BTreeSet<HostPort>),
    /// Connections to a host, which use no secret.
    Host(HostPort),
    /// One request on a route, by its digest. Only the proxy asks for these.
    Request(Name, Name),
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

impl Via {
    pub fn ssh_to(path: SecretPath, hosts: BTreeSet<HostPort>) -> Result<Self, Invalid> {
        if hosts.len() > limits::HOSTS_PER_SSH_GRANT || hosts.iter().any(HostPort::is_wildcard) {
            return Err(Invalid::Rule(
                "an SSH key's grant names at most 16 hosts, and no wildcard",
            ));
        }
        Ok(Self::SshTo(path, hosts))
    }
}

impl FromStr for Via {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once(':') {
            Some(("route", name)) => name.parse().map(Self::Route),
            Some(("task", name)) => name.parse().map(Self::Task),
            Some(("ssh", rest)) => match rest.split_once('@') {
                Some((path, hosts)) => Self::ssh_to(
                    path.parse()?,
                    hosts.split_terminator(',').map(str::parse).collect::<Result<_, _>>()?,
                ),
                None => rest.parse().map(Self::Ssh),
            },
            Some(("request", rest)) if let Some((route, digest)) = rest.split_once(':') => {
                Ok(Self::Request(route.parse()?, digest.parse()?))
            }
            Some(("host", host)) => host.parse().map(Self::Host),
            _ => Err(Invalid::Rule("expected route:NAME, task:NAME, ssh:PATH or host:NAME:PORT")),
        }
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Route(name) => write!(f, "route:{name}"),
            Self::Task(name) => write!(f, "task:{name}"),
            Self::Ssh(path) => write!(f, "ssh:{path}"),
            Self::SshTo(path, hosts) => {
                write!(f, "ssh:{path}@{}", names::join(hosts.iter().map(HostPort::to_string), ","))
            }
            Self::Host(host) => write!(f, "host:{host}"),
            Self::Request(route, digest) => write!(f, "request:{route}:{digest}"),
        }
    }
}

as_text!(Via);
