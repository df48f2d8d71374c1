//! What an approver is told about a grant and the request that it is part of.

use std::collections::BTreeMap;

use super::{AlarmInfo, Caller, Claims, GrantInfo, GrantStatus, HeldRequest, Via};
use crate::{
    names::{GrantId, Project, SecretPath},
    time::Time,
};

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
        #[serde(default)]
        pub context: RequestContext,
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
        #[serde(default)]
        pub via: Option<Via>,
        pub created_at: Time,
    }

    /// One grant of a request, with what its approver should know.
    pub struct RequestItem {
        pub grant: GrantInfo,
        /// What a broker grant lets the agent do, in words.
        pub allows: Option<String>,
        pub path_states: Vec<PathStanding>,
    }

    /// A command line, with anything that looks like a credential masked.
    #[derive(PartialEq, Eq)]
    pub struct CommandLine {
        pub text: String,
        /// Whether the caller sent it. Otherwise it was read from the caller's process.
        pub is_claim: bool,
    }

    pub struct Denial {
        pub id: GrantId,
        pub paths: Vec<SecretPath>,
        #[serde(default)]
        pub via: Option<Via>,
        pub reason: Option<String>,
        pub at: Time,
    }

    /// What surrounds a grant: the rest of its request, and its agent's past.
    #[derive(Default)]
    #[serde(default)]
    pub struct RequestContext {
        /// The request's other grants.
        pub others: Vec<RequestItem>,
        pub command: Option<CommandLine>,
        /// The latest other command that has asked for the same, and would use the grant too.
        pub later_command: Option<CommandLine>,
        /// What an outside issuer's JWT says of the job, such as its repository and branch.
        pub issuer_claims: BTreeMap<String, String>,
        /// Whether the process that asked still runs, so that "this run" can be approved.
        pub is_running: bool,
        /// What differs from the agent's last approved request. Null if it has had none.
        pub changes: Option<Vec<String>>,
        /// The agent's latest denials and alarms, newest first.
        pub denials: Vec<Denial>,
        pub alarms: Vec<AlarmInfo>,
        /// The request that waits, if the grant is for one.
        pub held: Option<HeldRequest>,
        pub default_ttl_seconds: u64,
        pub max_ttl_seconds: u64,
    }
}

impl GrantDetail {
    /// Every grant of the request, beginning with this one.
    pub fn items(&self) -> Vec<RequestItem> {
        let own = RequestItem {
            grant: self.grant.clone(),
            allows: self.allows.clone(),
            path_states: self.path_states.clone(),
        };
        [own].into_iter().chain(self.context.others.iter().cloned()).collect()
    }
}

impl PathState {
    /// Whether approving the path would let the agent use it now.
    pub const fn is_usable(self) -> bool {
        matches!(self, Self::New | Self::Granted)
    }
}
