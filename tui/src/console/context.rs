//! What every screen shares, and how a screen asks for something to be done.

use bursar_shared::{
    Code, Result,
    api::{AlarmInfo, GrantInfo, Page, Status, Whoami},
    client::{Client, garbled},
    methods::Method,
    names::Namespace,
    scope::Scope,
    time::Time,
};

use super::{
    Demo,
    app::App,
    effect::{Effect, Errand, Request},
    entry::sso::Waiting,
    popup::Popup,
    screens::{Screen, ScreenId},
    widgets::Form,
};
use crate::present::{TimeFormatter, Tone};

/// How much of what is on the screen may be out of date.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stale {
    Nothing,
    AuditLog,
    Everything,
    /// The login's scopes too.
    Authority,
}

pub struct Notice {
    pub text: String,
    pub tone: Tone,
}

pub struct Progress {
    pub label: &'static str,
    pub done: u64,
    pub total: u64,
}

pub struct Context {
    pub times: TimeFormatter,
    /// `None` while the daemon cannot be reached.
    pub status: Option<Status>,
    pub me: Option<Whoami>,
    pub namespace: Namespace,
    pub demo: Option<Demo>,
    /// The newest of each, which the tabs, the banner and the overview show.
    pub waiting: Option<Page<GrantInfo>>,
    pub open_alarms: Option<Page<AlarmInfo>>,
    pub popup: Option<Popup>,
    pub notice: Option<Notice>,
    pub task: Option<Progress>,
    pub sign_on: Option<Waiting>,
    pub stale: Stale,
    /// Set by the operator's own change, so that a list knows it may move the cursor on.
    pub just_changed: bool,
    /// A screen to go to, in a namespace and with a filter.
    pub jump: Option<(ScreenId, Namespace, String)>,
    pub effects: Vec<Effect>,
    pub in_flight: usize,
    /// When the daemon last answered, or was first asked.
    pub heard_at: Time,
    /// Goes up when the screens are replaced, so that replies meant for the old ones are dropped.
    pub epoch: u64,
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
            waiting: None,
            open_alarms: None,
            popup: None,
            notice: None,
            task: None,
            sign_on: None,
            stale: Stale::Nothing,
            just_changed: false,
            jump: None,
            effects: Vec::new(),
            in_flight: 0,
            epoch: 0,
        }
    }

    pub fn holds(&self, scope: Scope) -> bool {
        self.me.as_ref().is_some_and(|me| me.holds(scope, &self.namespace))
    }

    pub fn holds_vault_wide(&self, scope: Scope) -> bool {
        self.me.as_ref().is_some_and(|me| me.vault_scopes.contains(&scope))
    }

    pub fn tell(&mut self, text: impl Into<String>, tone: Tone) {
        self.notice = Some(Notice { text: text.into(), tone });
    }

    pub fn ask(&mut self, form: Form) {
        self.popup = Some(Popup::Form(form));
    }

    pub fn mark_stale(&mut self, stale: Stale) {
        self.stale = self.stale.max(stale);
    }

    /// Shows the audit rows that match `filter`.
    pub fn show_trail(&mut self, namespace: Option<&Namespace>, filter: String) {
        self.jump = Some((ScreenId::Audit, namespace.unwrap_or(&self.namespace).clone(), filter));
    }

    /// Makes a call, in the console's namespace unless another is given.
    pub fn call<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut App, Result<M::Reply>) + Send + 'static,
    ) {
        let epoch = self.epoch;
        if self.in_flight == 0 {
            self.heard_at = self.times.now;
        }
        self.in_flight += 1;
        self.effects.push(Effect::Daemon(Errand::Call(Request {
            method: M::ID,
            namespace: Some(namespace.unwrap_or(&self.namespace).clone()),
            params: serde_json::to_value(params).unwrap_or_default(),
            then: Box::new(move |app, outcome| {
                if app.cx.epoch == epoch {
                    then(
                        app,
                        outcome.and_then(|reply| serde_json::from_value(reply).map_err(garbled)),
                    );
                }
            }),
        })));
    }

    /// A call whose failure is only worth a notice.
    pub fn query<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut App, M::Reply) + Send + 'static,
    ) {
        self.call(namespace, params, |app, outcome| match outcome {
            Ok(reply) => then(app, reply),
            Err(error) => app.report(&error),
        });
    }

    /// Fetches something for the screen of type `S`. What has been deleted meanwhile is no failure.
    pub fn load<S: Screen, M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut S, &mut Self, M::Reply) + Send + 'static,
    ) {
        self.call(namespace, params, |app, outcome| match (outcome, app.screen::<S>()) {
            (Ok(reply), Some((screen, cx))) => then(screen, cx, reply),
            (Err(error), _) if error.code != Code::NotFound => app.report(&error),
            _ => {}
        });
    }

    /// A form's call. The form stays until it succeeds, so that a refusal loses nothing that was typed.
    pub fn submit<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut App, M::Reply) + Send + 'static,
    ) {
        self.call(namespace, params, |app, outcome| {
            let form = app.cx.popup.as_mut().and_then(Popup::form_mut).filter(|form| form.busy);
            match (outcome, form) {
                (Ok(reply), form) => {
                    if form.is_some() {
                        app.cx.popup = None;
                    }
                    then(app, reply);
                }
                (Err(error), Some(form)) => form.refuse(error.in_words()),
                (Err(error), None) => app.report(&error),
            }
            app.cx.mark_stale(Stale::Everything);
        });
    }

    /// A change, with the sentence that confirms it.
    pub fn change<M: Method>(&mut self, namespace: Option<&Namespace>, params: M, done: String) {
        self.submit(namespace, params, |app, _| {
            app.cx.tell(done, Tone::Good);
            app.cx.just_changed = true;
        });
    }

    /// Runs long work behind a progress bar, while the console stays usable.
    pub fn start_task(
        &mut self,
        label: &'static str,
        task: impl FnOnce(&mut Client, &mut dyn FnMut(u64, u64)) -> Result<String> + Send + 'static,
    ) {
        if let Some(running) = &self.task {
            return self
                .tell(format!("wait until this has finished: {}", running.label), Tone::Warn);
        }
        self.task = Some(Progress { label, done: 0, total: 0 });
        self.effects
            .push(Effect::Daemon(Errand::Task(Some(self.namespace.clone()), Box::new(task))));
    }
}
