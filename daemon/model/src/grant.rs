//! A grant's row, and what state it is in at a given time.

use std::{collections::BTreeSet, time::Duration};

use bursar_shared::{
    api::{GrantInfo, GrantStatus, GrantUse, Via},
    limits,
    names::{self, GrantId, Namespace, Note, Project, SecretPath, Subject},
    time::Time,
};
use bursar_store::{Json, record};
use serde::{Deserialize, Serialize};

use crate::{issuer_claims::JobClaims, policy::Rules};

record! {
    pub struct Grant in "grants", named by 1, authority: false {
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
        /// The first grant of its request, if the request has several.
        pub request: Option<GrantId>,
        /// The asker's masked command line, encrypted.
        pub command: Option<Vec<u8>>,
        /// The same, of the latest other command that asked while the grant was pending.
        pub later_command: Option<Vec<u8>>,
        pub issuer_claims: Option<Json<JobClaims>>,
        /// The process that asked.
        pub process: Option<String>,
        /// Whether only `process` and its descendants may use the grant.
        pub this_run: Option<bool>,
        /// The first of the grants that this one follows. A placeholder lasts through renewals.
        pub renews: Option<GrantId>,
        /// The paths that were asked for and not approved.
        pub left_out: Option<BTreeSet<SecretPath>>,
        /// What remains of a one-use grant whose values did not fit one reply.
        pub unread: Option<BTreeSet<SecretPath>>,
        pub approved_at: Option<Time>,
        /// The epoch of the first approver's account. The approval is void once that changes.
        pub first_approver_epoch: Option<String>,
        pub extension: Option<Json<Extension>>,
        /// The uid from which a saved login approved, until that has raised its alarm.
        pub saved_login_uid: Option<u32>,
        /// When the channels were told that the grant ends soon.
        pub warned_at: Option<Time>,
        /// Whether `grant.create` approved it, even if an agent had asked first.
        pub standing: Option<bool>,
    }
}

/// An extension that waits for its second approver.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Extension {
    pub by: String,
    pub epoch: Option<String>,
    pub seconds: u64,
    pub lapses_at: Time,
}

/// The least and the most notice that an agent gives of a renewal, if the grant is long enough.
const RENEWAL_NOTICE: (Duration, Duration) =
    (Duration::from_mins(10), Duration::from_hours(7 * 24));

impl Grant {
    /// A new request to read no paths, to be filled in.
    pub fn pending(id: GrantId, agent: Subject, project: Project, now: Time) -> Self {
        Self {
            id,
            agent,
            serial: 0,
            namespace: Namespace::default(),
            project,
            usage: GrantUse::Read,
            via: None,
            status: GrantStatus::Pending,
            paths: BTreeSet::new(),
            already_granted: BTreeSet::new(),
            once: false,
            reason: None,
            caller: "{}".into(),
            claims: "{}".into(),
            created_at: now,
            expires_at: now + limits::GRANT_UNANSWERED,
            decided_at: None,
            decided_by: Json::default(),
            approved_for: None,
            decision_reason: None,
            last_used_at: None,
            request: None,
            command: None,
            later_command: None,
            issuer_claims: None,
            process: None,
            this_run: None,
            renews: None,
            left_out: None,
            unread: None,
            approved_at: None,
            first_approver_epoch: None,
            extension: None,
            saved_login_uid: None,
            warned_at: None,
            standing: None,
        }
    }

    /// What the grant covers, for a message: its paths, or the host if it is for one.
    pub fn subject(&self) -> String {
        match &self.via {
            Some(Via::Host(host)) => host.to_string(),
            _ => names::some_of(&self.paths),
        }
    }

    pub fn request_id(&self) -> &GrantId {
        self.request.as_ref().unwrap_or(&self.id)
    }

    /// The id that a grant shares with its renewals.
    pub fn first_id(&self) -> &GrantId {
        self.renews.as_ref().unwrap_or(&self.id)
    }

    /// The process that the grant is limited to, if it is.
    pub fn run(&self) -> Option<&str> {
        (self.this_run == Some(true)).then(|| self.process.as_deref().unwrap_or_default())
    }

    /// When a watching agent should ask for the next grant: for the last fifth of this one's time,
    /// within `RENEWAL_NOTICE`, and never before half of it has passed.
    pub fn renew_at(&self) -> Option<Time> {
        let life = self.expires_at.since(self.decided_at.filter(|_| !self.once)?);
        Some(self.expires_at - (life / 5).clamp(RENEWAL_NOTICE.0, RENEWAL_NOTICE.1).min(life / 2))
    }

    /// Makes the grant a request again, with every approval forgotten.
    pub fn pending_again(self, why: String, now: Time) -> Self {
        Self {
            status: GrantStatus::Pending,
            expires_at: now + limits::GRANT_UNANSWERED,
            once: false,
            decided_at: None,
            decided_by: Json::default(),
            approved_for: None,
            decision_reason: Some(why),
            process: None,
            this_run: None,
            unread: None,
            first_approver_epoch: None,
            extension: None,
            saved_login_uid: None,
            warned_at: None,
            ..self
        }
    }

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

    /// Whether the grant's approvals reach this path of it. A path may have come to need two
    /// approvers since one person approved it, or have been read already in a split fetch.
    pub fn reaches(&self, path: &SecretPath, rules: &Rules) -> bool {
        self.status != GrantStatus::Approved
            || (self.unread.as_ref().is_none_or(|unread| unread.contains(path))
                && (self.decided_by.0.len() > 1 || !rules.needs_two_approvers(path)))
    }

    /// Leaves out the paths that its approvals do not reach.
    pub fn usable(self, rules: &Rules) -> Self {
        let paths = self.paths.iter().filter(|path| self.reaches(path, rules)).cloned().collect();
        Self { paths, ..self }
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
            request: Some(self.request_id().clone()),
            this_run: self.run().is_some(),
            renews: self.renews,
            extension_by: self
                .extension
                .filter(|Json(extension)| now < extension.lapses_at)
                .map(|Json(extension)| extension.by),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_renewal_is_asked_for_in_proportion_to_the_grants_time() {
        let (minute, day, start) = (60, 86_400, Time::default());
        let new =
            Grant::pending("g".parse().unwrap(), "a".parse().unwrap(), "p".parse().unwrap(), start);
        for (life, notice) in
            [(10, 5), (30 * minute, 10 * minute), (30 * day, 6 * day), (365 * day, 7 * day)]
        {
            let grant = Grant {
                decided_at: Some(start),
                expires_at: Time::from_seconds(life),
                ..new.clone()
            };
            assert_eq!(grant.renew_at(), Some(Time::from_seconds(life - notice)));
            assert_eq!(Grant { once: true, ..grant }.renew_at(), None);
        }
    }
}
