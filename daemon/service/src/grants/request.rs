//! What an agent wants of one grant.

use std::collections::BTreeSet;

use bursar_shared::{
    api::Via,
    names::{GrantId, Note, Project, SecretPath, Subject},
};

pub struct GrantRequest {
    pub agent: Subject,
    pub project: Project,
    /// The route, task or SSH key that uses the secrets, or `None` to read their values.
    pub via: Option<Via>,
    pub paths: BTreeSet<SecretPath>,
    pub reason: Option<Note>,
    /// Whether to ask an operator for the paths that are not granted.
    pub may_ask: bool,
    /// If given, only this grant and its renewals count.
    pub under: Option<GrantId>,
}
