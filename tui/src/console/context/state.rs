//! The state that all screens share.

use std::{
    any::{Any, TypeId},
    collections::VecDeque,
};

use bursar_shared::{
    Error, Result,
    api::{AlarmInfo, Page, RequestInfo, Status, Whoami},
    names::Namespace,
    scope::Scope,
    secret::SecretText,
    time::Time,
};

use super::{
    effect::{Call, Effect, Transition},
    screen_id::ScreenId,
    settings::Demo,
};
use crate::{
    auth::device_code::PollSchedule,
    console::widgets::{self, FormHost},
    present::{TimeFormatter, Tone},
};

pub type Form = widgets::Form<Context>;
pub type Popup = widgets::Popup<Context>;

/// How much of what is on the screen may be out of date.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stale {
    Nothing,
    AuditLog,
    AllData,
    /// All data, and the login's scopes too.
    Scopes,
}

/// The outcome of the last action, which is shown above the hint bar.
pub struct Feedback {
    pub text: String,
    pub tone: Tone,
}

pub struct JobProgress {
    pub label: &'static str,
    pub done: u64,
    pub total: u64,
}

/// A single sign-on that is waiting for approval in a browser.
pub struct SignOn {
    pub device_code: SecretText,
    pub schedule: PollSchedule,
    /// `None` while a poll is in flight.
    pub poll_at: Option<Time>,
}

/// Parses a call's JSON result and acts on it. It gets the screen that the call named, if any.
pub type OnReply = Box<dyn FnOnce(&mut Context, Option<&mut dyn Any>, &str) -> Result<()>>;

/// What to do when a call's reply arrives.
pub struct PendingCall {
    pub id: u64,
    pub epoch: u64,
    pub screen: Option<TypeId>,
    pub on_reply: OnReply,
    pub on_error: fn(&mut Context, Error),
    /// A copy of a call that may have to be made again with a second factor.
    pub call: Option<Call>,
}

/// A call that waits while the operator proves a second factor, and the pop-up that made it.
pub struct AwaitingFactor {
    pub pending: PendingCall,
    pub popup: Option<Popup>,
}

pub struct Context {
    pub times: TimeFormatter,
    /// `None` while the daemon cannot be reached.
    pub status: Option<Status>,
    /// `None` while nobody is logged in.
    pub me: Option<Whoami>,
    pub namespace: Namespace,
    pub demo: Option<Demo>,
    /// The newest pending grants and open alarms, for the tabs, the banner and the overview.
    pub pending_grants: Option<Page<RequestInfo>>,
    pub open_alarms: Option<Page<AlarmInfo>>,
    pub popup: Option<Popup>,
    pub feedback: Option<Feedback>,
    /// Says where an unrecorded backup is. It stays until the next key, because the seal or the lost
    /// connection that cut the backup off replaces the feedback.
    pub unrecorded_backup: Option<String>,
    pub job: Option<JobProgress>,
    pub sign_on: Option<SignOn>,
    pub awaiting_factor: Option<AwaitingFactor>,
    pub stale: Stale,
    /// Set after the operator's own change, so that a list may move its selection to the next item.
    pub just_changed: bool,
    /// The id of the item that the operator has just made, to which the current list moves.
    pub just_made: Option<String>,
    /// The name of the last login, with which the login form starts.
    pub last_name: Option<String>,
    pub transition: Option<Transition>,
    pub effects: Vec<Effect>,
    pub(super) pending_calls: VecDeque<PendingCall>,
    pub(super) last_call_id: u64,
    /// When the daemon last replied, or when the current wait for it began.
    pub heard_at: Time,
    /// Increases when the screens are replaced, so that replies meant for the old ones are dropped.
    pub epoch: u64,
}

impl FormHost for Context {
    fn calls_in_flight(&self) -> usize {
        self.pending_calls.len()
    }
}

impl Context {
    pub fn new(times: TimeFormatter, namespace: Namespace, demo: Option<Demo>) -> Self {
        Self {
            heard_at: times.now,
            times,
            status: None,
            me: None,
            namespace,
            demo,
            pending_grants: None,
            open_alarms: None,
            popup: None,
            feedback: None,
            unrecorded_backup: None,
            job: None,
            sign_on: None,
            awaiting_factor: None,
            stale: Stale::Nothing,
            just_changed: false,
            just_made: None,
            last_name: None,
            transition: None,
            effects: Vec::new(),
            pending_calls: VecDeque::new(),
            last_call_id: 0,
            epoch: 0,
        }
    }

    pub fn awaits_reply(&self) -> bool {
        !self.pending_calls.is_empty()
    }

    /// Returns the screens that the operator's scopes allow.
    pub fn allowed_screens(&self) -> Vec<ScreenId> {
        let is_allowed = |id: &ScreenId| id.scope().is_none_or(|scope| self.has_scope(scope));
        ScreenId::ALL.iter().copied().filter(is_allowed).collect()
    }

    pub fn has_scope(&self, scope: Scope) -> bool {
        self.me.as_ref().is_some_and(|me| me.holds(scope, &self.namespace))
    }

    pub fn has_vault_scope(&self, scope: Scope) -> bool {
        self.me.as_ref().is_some_and(|me| me.vault_scopes.contains(&scope))
    }

    /// Whether the operator could enrol a second factor, and has none.
    pub fn lacks_factor(&self) -> bool {
        self.me.as_ref().is_some_and(|me| me.factors.is_empty() && !me.subject.contains(':'))
    }

    pub fn inform(&mut self, text: impl Into<String>, tone: Tone) {
        self.feedback = Some(Feedback { text: text.into(), tone });
    }

    pub fn open_form(&mut self, form: Form) {
        self.popup = Some(Popup::Form(form));
    }

    pub fn mark_stale(&mut self, stale: Stale) {
        self.stale = self.stale.max(stale);
    }

    /// Ends the login and shows the login form, with the reason.
    pub fn lock(&mut self, reason: String) {
        self.transition = Some(Transition::ShowLogin);
        self.inform(reason, Tone::Warn);
    }

    pub fn jump(&mut self, screen: ScreenId, namespace: Option<&Namespace>) {
        let namespace = namespace.unwrap_or(&self.namespace).clone();
        self.transition = Some(Transition::Jump { screen, namespace });
    }

    /// Shows the audit rows that match `filter`.
    pub fn show_audit(&mut self, namespace: Option<&Namespace>, filter: String) {
        let namespace = namespace.unwrap_or(&self.namespace).clone();
        self.transition = Some(Transition::ShowHistory { namespace, filter });
    }
}
