//! Who made a call: what the kernel reports and, separately, what the caller claims about itself.

use std::{
    fmt,
    net::{IpAddr, Ipv6Addr},
};

use super::BinaryHash;
use crate::names::Claim;

replies! {
    /// What the kernel reported when the connection was accepted. A part that could not be read is
    /// absent. A caller that came through the gateway has an address, and nothing else.
    #[derive(Default, PartialEq, Eq)]
    #[serde(default)]
    pub struct Caller {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub uid: Option<u32>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub gid: Option<u32>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub pid: Option<i32>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub address: Option<IpAddr>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub user: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exe: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exe_sha256: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub cwd: Option<String>,
        /// The process's ancestors, starting with its parent.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub parents: Vec<Parent>,
    }

    #[derive(PartialEq, Eq)]
    pub struct Parent {
        pub pid: i32,
        pub exe: Option<String>,
    }
}

params! {
    /// What the caller claims about itself. It gives no access.
    #[derive(Default, PartialEq, Eq)]
    pub struct Claims {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub argv_sha256: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub git_commit: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub hostname: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub os: Option<Claim>,
        /// From a remote agent's attestation.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub binary_sha256: Option<BinaryHash>,
    }
}

impl Claims {
    /// Later clients end `os` with this. It is not a field of its own, because a daemon of release
    /// 0.1.0 refuses an unknown field, and keeps running through an upgrade of the package.
    pub const REVISION_MARK: &str = ", protocol 2";

    /// Whether these are the claims of release 0.1.0's `bursar`, which cannot read a reply with an
    /// alarm kind that it does not know.
    pub fn are_from_first_release(&self) -> bool {
        self.argv_sha256.is_some()
            && self.os.as_ref().is_some_and(|os| !os.as_str().ends_with(Self::REVISION_MARK))
    }
}

/// Whom a limit is counted against.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Uid(u32),
    Address(IpAddr),
    /// Every address together.
    Network,
}

impl Caller {
    pub const fn is_remote(&self) -> bool {
        self.uid.is_none()
    }

    pub fn source(&self) -> Source {
        self.uid.map(Source::Uid).or(self.address.map(Source::from)).unwrap_or(Source::Network)
    }
}

impl From<IpAddr> for Source {
    /// IPv6 addresses are grouped by /64, since one host can use any address in its /64.
    fn from(address: IpAddr) -> Self {
        Self::Address(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

impl Source {
    /// The actor of a call that has no login. No subject's name can hold a colon.
    pub fn actor(self) -> String {
        match self {
            Self::Uid(uid) => format!("uid:{uid}"),
            Self::Address(address) => format!("address:{address}"),
            Self::Network => "address:any".into(),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uid(uid) => write!(f, "uid {uid}"),
            Self::Address(address) => write!(f, "{address}"),
            Self::Network => f.write_str("the network"),
        }
    }
}

/// The uid, or the whole address.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.map_or(self.source(), Source::Address).fmt(f)
    }
}

keywords! {
    pub enum SubjectKind {
        Operator = "operator",
        Agent = "agent",
        ApiKey = "api_key",
        Service = "service",
        Bootstrap = "bootstrap",
    }
}
