//! The executables that a namespace's agents may run, and the connections that show them.

use super::{BinaryHash, Caller};
use crate::{
    names::{Namespace, Note},
    time::Time,
};

params! {
    pub struct BinaryAdd {
        pub sha256: BinaryHash,
        pub label: Option<Note>,
    }

    pub struct BinaryUpdate {
        pub sha256: BinaryHash,
        pub enabled: Option<bool>,
        pub label: Option<Note>,
    }

    pub struct BinaryRemove {
        pub sha256: BinaryHash,
    }

    #[derive(Default)]
    pub struct BinaryList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    #[derive(Default)]
    pub struct ConnectionList {
        /// Also the agents' programs that were lately refused or have hung up.
        #[serde(default)]
        pub recent: bool,
        /// Only those whose subject, user or program holds this text, in any case.
        pub search: Option<String>,
        #[serde(default)]
        pub all_namespaces: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }
}

keywords! {
    /// What an allowlist makes of an executable.
    pub enum Attested {
        /// The allowlist is empty.
        Unchecked = "unchecked",
        Allowed = "allowed",
        Disabled = "disabled",
        Unlisted = "unlisted",
        Unreadable = "unreadable",
    }
}

keywords! {
    pub enum ConnectionState {
        Open = "open",
        Closed = "closed",
        /// The allowlist turned it away.
        Refused = "refused",
    }
}

replies! {
    pub struct BinaryInfo {
        pub sha256: BinaryHash,
        pub enabled: bool,
        pub label: Option<Note>,
        /// Null, as is `added_by`, if the entry's details were damaged on disk.
        pub added_at: Option<Time>,
        pub added_by: Option<String>,
    }

    pub struct Allowlist {
        /// At 0 the allowlist is off.
        pub entries: usize,
    }

    pub struct ConnectionInfo {
        pub id: u64,
        pub state: ConnectionState,
        /// When it came to be in that state.
        pub since: Time,
        /// Who last logged in on it.
        pub subject: Option<String>,
        /// Null unless the login is bound to one.
        pub namespace: Option<Namespace>,
        pub caller: Caller,
        /// Null unless it is an agent's.
        pub binary: Option<Attested>,
        /// What an attested remote agent says that it runs.
        #[serde(default)]
        pub claimed_sha256: Option<BinaryHash>,
    }
}

paged!(BinaryList, ConnectionList);
