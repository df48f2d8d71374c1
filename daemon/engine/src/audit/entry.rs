//! An audit row that has yet to be written.

use std::{collections::BTreeMap, sync::Arc};

use bursar_model::Action;
use bursar_shared::{
    Code, Error,
    api::Outcome,
    names::{Namespace, Note, SecretPath},
};

use crate::origin::{CallerContext, Origin};

/// The actor of the daemon's own work. No subject's name can hold a colon.
const DAEMON: &str = "bursard:self";

#[derive(Debug, Clone)]
pub struct AuditEntry {
    pub namespace: Option<Namespace>,
    pub actor: String,
    pub action: Action,
    pub outcome: Outcome,
    pub paths: Vec<SecretPath>,
    pub detail: BTreeMap<&'static str, String>,
    /// What the caller gave as its reason.
    pub reason: Option<Note>,
    pub request_id: String,
    pub context: Arc<CallerContext>,
    pub count: u64,
    /// Whether the entry is to be written at all.
    pub is_recorded: bool,
    /// Whether, during a flood, the entry may be merged with similar ones into one counted row.
    pub mergeable: bool,
    /// Whether a secret was released or used.
    pub uses_secret: bool,
}

impl AuditEntry {
    pub fn of(origin: &Origin) -> Self {
        let caller = &origin.context.caller;
        let is_own = origin.method.is_none() && !caller.is_remote();
        Self {
            namespace: None,
            actor: if is_own { DAEMON.into() } else { caller.source().actor() },
            action: origin.action,
            outcome: Outcome::Ok,
            paths: origin.paths.clone(),
            detail: BTreeMap::new(),
            reason: None,
            request_id: origin.request_id.clone(),
            context: origin.context.clone(),
            count: 1,
            is_recorded: true,
            mergeable: false,
            uses_secret: false,
        }
    }

    /// Records a failure. Only the error's code is kept, since its message may quote what the
    /// caller sent.
    pub fn fail(&mut self, error: &Error, changed_something: bool) {
        // A waiting device polls every few seconds, so polls are not recorded. The start of its
        // request and the answer each get a row.
        if matches!(error.code, Code::AuthorizationPending | Code::SlowDown) {
            self.is_recorded = false;
            return;
        }
        self.is_recorded |= self.actor != DAEMON;
        self.mergeable |= !changed_something;
        self.uses_secret = false;
        if self.outcome == Outcome::Alarm {
            return;
        }
        self.outcome = match error.code {
            Code::PendingApproval => Outcome::Pending,
            Code::Sealed | Code::RateLimited => Outcome::Denied,
            code if code.is_refusal() => Outcome::Denied,
            _ => Outcome::Error,
        };
        self.detail.insert("error", error.code.to_string());
    }
}
