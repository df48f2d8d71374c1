//! An audit row that has yet to be written.

use std::{collections::BTreeMap, sync::Arc};

use bursar_model::Action;
use bursar_shared::{
    Code, Error,
    api::Outcome,
    names::{Namespace, Note, SecretPath},
};

use crate::origin::{CallerContext, Origin};

/// The private detail that holds the real action of a row that is stored under another.
pub const REAL_ACTION: &str = "action";

/// The actor of the daemon's own work. No subject's name can hold a colon.
const DAEMON: &str = "bursard:self";
/// What a row takes on the disk apart from its texts, with its share of the index.
const ROW_BYTES: usize = 200;

#[derive(Debug, Clone)]
pub struct AuditEntry {
    pub namespace: Option<Namespace>,
    pub actor: String,
    pub action: Action,
    pub outcome: Outcome,
    pub paths: Vec<SecretPath>,
    pub detail: BTreeMap<&'static str, String>,
    /// The details that are stored encrypted.
    pub private: Option<BTreeMap<&'static str, String>>,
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
        let is_own = origin.method.is_none() && !origin.context.caller.is_remote();
        Self {
            namespace: None,
            actor: if is_own { DAEMON.into() } else { origin.context.actor.clone() },
            action: origin.action,
            outcome: Outcome::Ok,
            paths: origin.paths.clone(),
            detail: BTreeMap::new(),
            private: None,
            reason: None,
            request_id: origin.request_id.clone(),
            context: origin.context.clone(),
            count: 1,
            is_recorded: true,
            mergeable: false,
            uses_secret: false,
        }
    }

    pub fn real_action(&self) -> &str {
        let hidden = self.private.as_ref().and_then(|private| private.get(REAL_ACTION));
        hidden.map_or(self.action.as_str(), String::as_str)
    }

    /// About how much the row takes on the disk.
    pub fn bytes(&self) -> usize {
        let paths = self.paths.iter().map(|path| path.as_str());
        let texts =
            self.detail.values().map(String::as_str).chain(self.reason.as_ref().map(Note::as_str));
        // A path is in the index too.
        ROW_BYTES + paths.map(|path| 2 * path.len()).chain(texts.map(str::len)).sum::<usize>()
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
