//! Agents and their keys.

use crate::{
    names::{Namespace, Note, Subject},
    protocol::public_key::PublicKey,
    time::Time,
};

params! {
    pub struct AgentAdd {
        pub name: Subject,
        pub public_key: PublicKey,
        /// The uids that the key may be used from; any, if empty.
        #[serde(default)]
        pub uids: Vec<u32>,
    }

    #[derive(Default)]
    pub struct AgentList {
        /// Only names that hold this text, in any case.
        pub search: Option<String>,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct AgentSuspend {
        pub name: Subject,
        pub reason: Option<Note>,
    }

    pub struct AgentRelease {
        pub name: Subject,
    }

    pub struct AgentReplaceKey {
        pub name: Subject,
        pub public_key: PublicKey,
        /// By default the pinned uids stay as they are.
        pub uids: Option<Vec<u32>>,
    }

    pub struct AgentRemove {
        pub name: Subject,
    }
}

keywords! {
    pub enum AgentStatus {
        Active = "active",
        Suspended = "suspended",
    }
}

replies! {
    pub struct AgentInfo {
        pub name: Subject,
        pub namespace: Namespace,
        pub public_key: PublicKey,
        pub uids: Vec<u32>,
        pub status: AgentStatus,
        pub suspended_for: Option<String>,
        pub created_at: Time,
        pub created_by: String,
    }
}

paged!(AgentList);
