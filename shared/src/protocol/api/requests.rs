//! Requests: the grants that one run asks for, which are shown and answered together.

use std::collections::BTreeMap;

use super::{GrantInfo, Via};
use crate::names::{GrantId, Note, Project, SecretPath};

params! {
    pub struct RequestCreate {
        pub project: Project,
        /// The secrets to read.
        #[serde(default)]
        pub paths: Vec<SecretPath>,
        /// The routes, tasks and SSH keys to use.
        #[serde(default)]
        pub via: Vec<Via>,
        pub reason: Option<Note>,
        /// The command line, for a caller that the kernel cannot describe. It is shown as a claim.
        pub command: Option<Note>,
        /// A grant that the caller waited for. What its approver left out is not asked for again.
        pub answered: Option<GrantId>,
        /// Ask only for what is granted now and ends soon.
        #[serde(default)]
        pub renew: bool,
    }

    #[derive(Default)]
    pub struct RequestList {
        #[serde(default)]
        pub view: RequestView,
        /// Only grants whose id, agent, project or paths hold this text, in any case.
        pub search: Option<String>,
        /// Look in every namespace where the caller holds the scope.
        #[serde(default)]
        pub all_namespaces: bool,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    #[derive(Default)]
    pub struct RequestApprove {
        /// Any one grant of each request.
        pub ids: Vec<GrantId>,
        /// The paths to approve, by grant. All else is left out. Defaults to everything.
        pub only: Option<BTreeMap<GrantId, Vec<SecretPath>>>,
        /// Defaults to the namespace's default time.
        pub ttl_seconds: Option<u64>,
        /// End each grant at its first use.
        #[serde(default)]
        pub once: bool,
        /// Let only the process that asked and its descendants use the grants, until it ends.
        #[serde(default)]
        pub this_run: bool,
        pub reason: Option<Note>,
    }

    #[derive(Default)]
    pub struct RequestDeny {
        /// Any one grant of each request.
        pub ids: Vec<GrantId>,
        /// How long the agent must wait before it asks again. Defaults to 15 minutes.
        pub ttl_seconds: Option<u64>,
        /// Shown to the agent.
        pub reason: Option<Note>,
    }
}

keywords! {
    #[derive(Default)]
    pub enum RequestView {
        /// One item for each request that waits.
        #[default]
        Pending = "pending",
        Active = "active",
        /// Grants that have been used, and are in the last fifth of their time or its last week.
        Ending = "ending",
        /// Live grants that have not been used for 14 days.
        Unused = "unused",
        All = "all",
    }
}

replies! {
    pub struct Covered {
        /// The live grants that cover the request.
        pub grants: Vec<GrantId>,
        /// How long until `renew` would ask for something. Null if no grant can be renewed.
        pub renew_in_ms: Option<u64>,
    }

    pub struct RequestInfo {
        #[serde(flatten)]
        pub grant: GrantInfo,
        /// In the pending view, the request's other grants.
        #[serde(default)]
        pub others: Vec<GrantInfo>,
    }

    pub struct Answered {
        pub items: Vec<GrantInfo>,
    }
}

paged!(RequestList);
