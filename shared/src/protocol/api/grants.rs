//! Grants: an agent's request for exact paths, and an operator's answer.

use super::Via;
use crate::{
    names::{GrantId, Namespace, Note, Project, SecretPath, Subject},
    time::Time,
};

params! {
    #[derive(Default)]
    pub struct GrantList {
        pub status: Option<GrantStatus>,
        pub agent: Option<Subject>,
        /// Only grants whose id, agent, project or paths hold this text, in any case.
        pub search: Option<String>,
        /// Look in every namespace where the caller holds the scope.
        #[serde(default)]
        pub all_namespaces: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct GrantGet {
        pub id: GrantId,
    }

    pub struct GrantApprove {
        pub id: GrantId,
        /// Defaults to all the requested paths.
        pub paths: Option<Vec<SecretPath>>,
        /// Defaults to the namespace's default time, which starts at 30 days.
        pub ttl_seconds: Option<u64>,
        /// End the grant at its first use.
        #[serde(default)]
        pub once: bool,
        pub reason: Option<Note>,
    }

    /// Takes either `paths` or `via`.
    pub struct GrantCreate {
        pub agent: Subject,
        pub project: Project,
        pub paths: Option<Vec<SecretPath>>,
        pub via: Option<Via>,
        /// Defaults to the namespace's default time.
        pub ttl_seconds: Option<u64>,
        /// End the grant at its first use.
        #[serde(default)]
        pub once: bool,
        pub reason: Option<Note>,
    }

    pub struct GrantExtend {
        pub id: GrantId,
        /// Counted from now.
        pub ttl_seconds: u64,
        pub reason: Option<Note>,
    }

    pub struct GrantDeny {
        pub id: GrantId,
        /// A denial is for the whole request; if given, these must be all of its paths.
        pub paths: Option<Vec<SecretPath>>,
        /// How long the agent must wait before it asks again. Defaults to 15 minutes.
        pub ttl_seconds: Option<u64>,
        /// Shown to the agent.
        pub reason: Option<Note>,
    }

    pub struct GrantRevoke {
        pub id: GrantId,
        /// Defaults to all of the grant's paths.
        pub paths: Option<Vec<SecretPath>>,
        /// How long the agent must wait before it asks again. By default it need not wait.
        pub ttl_seconds: Option<u64>,
        pub reason: Option<Note>,
    }
}

keywords! {
    pub enum GrantStatus {
        Pending = "pending",
        Approved = "approved",
        Denied = "denied",
        Revoked = "revoked",
        Expired = "expired",
    }
}

keywords! {
    pub enum GrantUse {
        /// The value is returned to the agent.
        Read = "read",
        /// The daemon uses the value for the agent, and never returns it.
        Broker = "broker",
    }
}

replies! {
    pub struct GrantInfo {
        pub id: GrantId,
        pub namespace: Namespace,
        pub agent: Subject,
        pub project: Project,
        /// What was asked for while pending; what is granted once approved.
        pub paths: Vec<SecretPath>,
        #[serde(rename = "use")]
        pub usage: GrantUse,
        /// What a broker grant is for.
        pub via: Option<Via>,
        pub status: GrantStatus,
        pub once: bool,
        /// The reason that the agent gave. It is not verified.
        pub reason: Option<Note>,
        pub created_at: Time,
        /// When a pending grant lapses, an approved one ends, or a refused one may be asked for
        /// again.
        pub expires_at: Time,
        /// On a pending grant, the first of the two approvers that it needs.
        pub decided_by: Vec<String>,
        pub decision_reason: Option<String>,
        pub last_used_at: Option<Time>,
        /// The grants that one run asks for share this. It is the id of the first of them.
        #[serde(default)]
        pub request: Option<GrantId>,
        /// Whether the grant ends with the process that asked for it.
        #[serde(default)]
        pub this_run: bool,
        /// The grant that this one was asked for to replace.
        #[serde(default)]
        pub renews: Option<GrantId>,
        /// The first of the two approvers that an extension needs.
        #[serde(default)]
        pub extension_by: Option<String>,
    }
}

paged!(GrantList);
