//! Grants: an agent's request for exact paths, and an operator's answer.

use super::{Caller, Claims, Via};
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
        /// Defaults to 30 days.
        pub ttl_seconds: Option<u64>,
        /// End the grant at its first use.
        #[serde(default)]
        pub once: bool,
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

keywords! {
    /// What an approver should know about one requested path.
    pub enum PathState {
        /// The secret exists and the agent has no live grant for it.
        New = "new",
        /// A live grant already lets this agent use it in this way.
        Granted = "granted",
        /// There is no such secret.
        Missing = "missing",
        /// A policy or the secret's broker-only flag blocks this use, even with a grant.
        Blocked = "blocked",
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
    }

    pub struct GrantDetail {
        #[serde(flatten)]
        pub grant: GrantInfo,
        /// What a broker grant lets the agent do, in words.
        pub allows: Option<String>,
        pub path_states: Vec<PathStanding>,
        /// This is two if any of the paths needs two approvers.
        pub approvals_needed: u8,
        /// Paths of the same request that other grants already covered.
        pub already_granted: Vec<SecretPath>,
        pub caller: Caller,
        pub claims: Claims,
        /// The agent's other grants, newest first.
        pub history: Vec<GrantBrief>,
    }

    pub struct PathStanding {
        pub path: SecretPath,
        pub state: PathState,
    }

    pub struct GrantBrief {
        pub id: GrantId,
        pub project: Project,
        pub status: GrantStatus,
        pub path_count: usize,
        pub created_at: Time,
    }
}

paged!(GrantList);
