//! Events: what a subscriber is told once a change is durable.

use super::{AlarmKind, GrantStatus, OutputStream, RunChange, Status};
use crate::{
    names::{AlarmId, GrantId, Namespace, Project, RunId, SecretPath, Subject},
    secret::SecretBytes,
};

params! {
    pub struct EventsSubscribe {}
}

replies! {
    /// The parameters of an `event` notification.
    #[serde(tag = "kind", rename_all = "snake_case")]
    pub enum Event {
        /// The seal state or the unseal progress changed. The only event that needs no login.
        Status(Status),
        /// A grant was requested or its status changed. An agent receives these events for its own
        /// grants.
        Grant { namespace: Namespace, id: GrantId, agent: Subject, project: Project, status: GrantStatus },
        /// An alarm was raised, triggered again or acknowledged.
        Alarm { namespace: Option<Namespace>, id: AlarmId, alarm_kind: AlarmKind, agent: Option<Subject>, open: bool },
        /// A secret got a new version or was deleted. An agent receives these events for the paths
        /// that it may list.
        Secret { namespace: Namespace, path: SecretPath },
        /// A run was opened or ended, or has lost the proxy. An agent receives these events for its own
        /// runs.
        Run { namespace: Namespace, id: RunId, agent: Subject, change: RunChange, reason: Option<String> },
        /// A method changed something. Not sent to agents.
        Changed { namespace: Option<Namespace>, action: String },
        /// The audit log grew to `seq`. One event covers all the rows of one commit.
        Audit { namespace: Option<Namespace>, seq: u64 },
        /// How far the call in flight on this connection has come.
        Progress { done: u64, total: u64 },
        /// What the task in flight on this connection printed, with its secrets masked.
        Output { stream: OutputStream, data_base64: SecretBytes },
        /// The subscriber read too slowly and missed events; it should list again.
        Lagged { missed: u64 },
        /// The login ended, so only `status` events follow.
        LoggedOut,
        /// A kind that only a later daemon sends.
        #[serde(other)]
        #[schemars(skip)]
        Unknown,
    }
}
