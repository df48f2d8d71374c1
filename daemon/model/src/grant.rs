//! A grant's row, and what state it is in at a given time.

use std::collections::BTreeSet;

use bursar_shared::{
    api::{GrantInfo, GrantStatus, GrantUse, Via},
    names::{GrantId, Namespace, Note, Project, SecretPath, Subject},
    time::Time,
};
use bursar_store::{Json, record};

use crate::policy::Rules;

record! {
    pub struct Grant in "grants", named by 2, authority: false {
        pub id: GrantId,
        pub agent: Subject,
        pub serial: i64,
        pub namespace: Namespace,
        pub project: Project,
        pub usage: GrantUse,
        pub via: Option<Via>,
        pub status: GrantStatus,
        /// The set only ever shrinks, so an operator never approves more than they were shown.
        pub paths: BTreeSet<SecretPath>,
        pub already_granted: BTreeSet<SecretPath>,
        pub once: bool,
        pub reason: Option<Note>,
        pub caller: String,
        pub claims: String,
        pub created_at: Time,
        /// When a pending grant lapses, an approved one ends, or the pause after a refusal is over.
        pub expires_at: Time,
        pub decided_at: Option<Time>,
        pub decided_by: Json<Vec<String>>,
        /// The seconds that the first of two approvers chose.
        pub approved_for: Option<u64>,
        pub decision_reason: Option<String>,
        pub last_used_at: Option<Time>,
    }
}

impl Grant {
    /// The stored status may lag the expiry by up to a second, so decisions use this instead.
    pub fn status_at(&self, now: Time) -> GrantStatus {
        match self.status {
            GrantStatus::Pending | GrantStatus::Approved if now >= self.expires_at => {
                GrantStatus::Expired
            }
            status => status,
        }
    }

    pub fn is_live(&self, now: Time) -> bool {
        self.status_at(now) == GrantStatus::Approved
    }

    pub fn is_pending(&self, now: Time) -> bool {
        self.status_at(now) == GrantStatus::Pending
    }

    /// Whether it was refused, and the agent must still wait before it asks again.
    pub fn blocks_new_request(&self, now: Time) -> bool {
        matches!(self.status, GrantStatus::Denied | GrantStatus::Revoked)
            && self.decided_at.is_some_and(|decided| (decided..self.expires_at).contains(&now))
    }

    /// Leaves out the paths that have come to need two approvers since one person approved them.
    pub fn usable(mut self, rules: &Rules) -> Self {
        if self.status == GrantStatus::Approved && self.decided_by.0.len() < 2 {
            self.paths.retain(|path| !rules.needs_two_approvers(path));
        }
        self
    }

    /// Ends the grant now.
    pub fn ended(self, status: GrantStatus, why: Option<String>, now: Time) -> Self {
        Self {
            status,
            expires_at: self.expires_at.min(now),
            decided_at: Some(now),
            decision_reason: why,
            ..self
        }
    }

    pub fn info(self, now: Time) -> GrantInfo {
        GrantInfo {
            status: self.status_at(now),
            id: self.id,
            namespace: self.namespace,
            agent: self.agent,
            project: self.project,
            paths: self.paths.into_iter().collect(),
            usage: self.usage,
            via: self.via,
            once: self.once,
            reason: self.reason,
            created_at: self.created_at,
            expires_at: self.expires_at,
            decided_by: self.decided_by.0,
            decision_reason: self.decision_reason,
            last_used_at: self.last_used_at,
        }
    }
}
