//! The executables that a namespace's agents may run, and the list of connections with their
//! executables.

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
        /// Also list agents' connections that were recently refused or closed.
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
    /// The result of checking an executable against the allowlist.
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
        /// The allowlist refused the executable.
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
        /// The number of entries. With none, the allowlist is off.
        pub entries: usize,
    }

    pub struct ConnectionInfo {
        pub id: u64,
        pub state: ConnectionState,
        /// When the connection entered that state.
        pub since: Time,
        /// Who last logged in on it.
        pub subject: Option<String>,
        /// Null unless the login is bound to a namespace.
        pub namespace: Option<Namespace>,
        pub caller: Caller,
        /// Null unless an agent logged in on the connection.
        pub binary: Option<Attested>,
        /// What an attested remote agent says that it runs.
        #[serde(default)]
        pub claimed_sha256: Option<BinaryHash>,
    }
}

paged!(BinaryList, ConnectionList);
