//! How each message and timer changes the console's state.

use std::time::Duration;

use bursar_shared::{
    Error, Result,
    api::{Event, Status, Whoami},
    scope::Scope,
    secret::SecretText,
    time::{Time, brief},
};
use crossterm::event::Event as TerminalEvent;
use zeroize::Zeroizing;

use super::{
    state::{App, AppState, SLOW_REPLY},
    tabs::Tabs,
};
use crate::{
    console::{
        context::{DaemonEffect, Effect, Popup, Stale, Transition},
        screens::{SharePages, Unseal, forms::passphrase, sso},
        widgets::bar,
    },
    present::Tone,
};

/// While events keep arriving, lists are reloaded at most this often.
const REFRESH_GAP: Duration = Duration::from_millis(40);
/// How often ages are redrawn and the bell rings again for an open alarm.
const HEARTBEAT: Duration = Duration::from_secs(30);

pub enum Message {
    Terminal(TerminalEvent),
    Status(Status),
    /// The daemon has gone, or cannot be reached.
    Lost(Error),
    /// An event for the login with this number.
    Event(u64, Event),
    /// The result, as JSON, of the call with this id.
    Reply(u64, Result<Zeroizing<String>>),
    /// The progress of a form's call, as `(done, total)`.
    CallProgress(u64, u64),
    JobProgress(u64, u64),
    JobEnded(Result<String>),
    Tick,
    Suspend,
    Terminate,
}

impl App {
    pub fn update(&mut self, message: Message, now: Time) -> Vec<Effect> {
        self.cx.times.now = now;
        // Lock before handling the message, so that the first key pressed on an idle console has no
        // effect.
        if self.is_logged_in() && now.since(self.pressed_at) >= self.idle_lock {
            self.cx.lock(format!("locked after {} without a key press", brief(self.idle_lock)));
            self.apply_transition();
        }
        match message {
            Message::Terminal(input) => self.on_input(input),
            Message::Status(status) => self.on_status(status),
            Message::Lost(error) => self.on_lost(&error),
            Message::Event(login, event) if login == self.login_number && self.is_logged_in() => {
                self.on_event(event)
            }
            Message::Reply(id, reply) => {
                let tabs = if let AppState::LoggedIn(tabs) = &mut self.state {
                    Some(&mut **tabs)
                } else {
                    None
                };
                let json = reply.as_ref().map(|json| json.as_str()).map_err(Error::clone);
                self.cx.on_reply(id, json, tabs.into_iter().flat_map(Tabs::screens_mut));
            }
            Message::CallProgress(done, total) => {
                self.cx.heard_at = now;
                self.cx.inform(
                    format!("working: {} {done} of {total}", bar(done, total, 30)),
                    Tone::Good,
                );
            }
            Message::JobProgress(done, total) => {
                self.cx.job.iter_mut().for_each(|job| (job.done, job.total) = (done, total))
            }
            Message::JobEnded(Err(error)) if crate::files::backup::is_unrecorded(&error) => {
                (self.cx.job, self.cx.unrecorded_backup) = (None, Some(error.in_words()));
            }
            Message::JobEnded(outcome) => {
                let (text, tone) = outcome
                    .map_or_else(|error| (error.in_words(), Tone::Bad), |text| (text, Tone::Good));
                if self.cx.job.take().is_some() {
                    self.cx.inform(text, tone);
                }
                self.cx.mark_stale(Stale::AllData);
            }
            Message::Suspend => self.cx.effects.push(Effect::Suspend),
            Message::Terminate => self.cx.effects.push(Effect::Quit),
            Message::Event(..) | Message::Tick => {}
        }
        self.cx.resume_if_cancelled();
        self.apply_transition();
        self.follow_status();
        self.run_timers(now);
        std::mem::take(&mut self.cx.effects)
    }

    /// Returns when the next timer is due. The console sleeps until then unless a message arrives.
    pub fn next_wake(&self) -> Time {
        let cx = &self.cx;
        let wakes = [
            self.is_logged_in().then(|| self.pressed_at + self.idle_lock),
            (self.is_logged_in() && cx.stale != Stale::Nothing && !cx.awaits_reply())
                .then(|| self.refreshed_at + REFRESH_GAP),
            Some(cx.heard_at + SLOW_REPLY).filter(|slow| cx.awaits_reply() && *slow > cx.times.now),
            cx.popup.as_ref().and_then(Popup::closes_at),
            cx.sign_on.as_ref().and_then(|sign_on| sign_on.poll_at),
        ];
        wakes.into_iter().flatten().fold(self.heartbeat_at + HEARTBEAT, Time::min)
    }

    fn run_timers(&mut self, now: Time) {
        // If the clock was set back, restart the timers instead of waiting for it to catch up.
        for moment in [&mut self.pressed_at, &mut self.refreshed_at, &mut self.heartbeat_at] {
            *moment = now.min(*moment);
        }
        self.cx.popup.take_if(|popup| popup.closes_at().is_some_and(|end| now >= end));
        sso::poll_if_due(&mut self.cx);
        if now.since(self.heartbeat_at) >= HEARTBEAT {
            self.heartbeat_at = now;
            self.cx.mark_stale(Stale::AllData);
            if self.cx.open_alarms.as_ref().is_some_and(|open| !open.items.is_empty()) {
                self.cx.effects.push(Effect::Bell);
            }
        }
        if let AppState::LoggedIn(tabs) = &mut self.state
            && self.cx.stale != Stale::Nothing
            && !self.cx.awaits_reply()
            && now.since(self.refreshed_at) >= REFRESH_GAP
        {
            self.refreshed_at = now;
            tabs.refresh(&mut self.cx);
        }
    }

    fn apply_transition(&mut self) {
        match self.cx.transition.take() {
            None => {}
            Some(Transition::Jump { screen, namespace }) => {
                if let AppState::LoggedIn(tabs) = &mut self.state {
                    tabs.jump(screen, namespace, &mut self.cx);
                }
            }
            Some(Transition::ShowHistory { namespace, filter }) => {
                if let AppState::LoggedIn(tabs) = &mut self.state {
                    tabs.show_history(namespace, &filter, &mut self.cx);
                }
            }
            Some(Transition::ShowLogin) => self.enter(AppState::Login),
            Some(Transition::ShowShares(made)) => {
                self.enter(AppState::Shares(SharePages::new(made)))
            }
            Some(Transition::LoggedIn { me, refresh_token }) => self.on_login(me, refresh_token),
        }
    }

    fn on_login(&mut self, me: Whoami, refresh_token: Option<SecretText>) {
        self.enter(AppState::LoggedIn(Tabs::new().into()));
        self.login_number += 1;
        let cx = &mut self.cx;
        if let Some(first) = me.scopes.keys().next()
            && !me.scopes.contains_key(&cx.namespace)
        {
            cx.namespace = first.clone();
        }
        // A name with a colon is that of a single sign-on, and is never typed here.
        cx.last_name = Some(me.subject.clone()).filter(|name| !name.contains(':'));
        (cx.me, cx.stale, cx.feedback) = (Some(me), Stale::AllData, None);
        let recovered = cx.status.as_ref().filter(|status| status.recovery_until.is_some());
        if let Some(status) = recovered.filter(|_| cx.has_vault_scope(Scope::KeysRotate)) {
            cx.open_form(passphrase::set_form(status));
        }
        let logged_in = refresh_token.map(|token| DaemonEffect::LoggedIn(self.login_number, token));
        cx.effects.extend(logged_in.map(Effect::Daemon));
    }

    fn on_status(&mut self, status: Status) {
        match (&self.state, &self.cx.status) {
            (AppState::Connecting(Some(_)), _) if !status.sealed => {
                self.cx.inform("the connection was lost, and the login with it", Tone::Warn)
            }
            (AppState::Connecting(Some(_)), _) => {
                self.cx.inform("the daemon restarted, and the console has reconnected", Tone::Warn)
            }
            (_, Some(before)) if status.sealed && !before.sealed => {
                self.cx.inform("the vault has been sealed", Tone::Warn)
            }
            (_, Some(before)) if before.sealed && !status.sealed => {
                self.cx.inform("the vault is unsealed", Tone::Good)
            }
            _ => {}
        }
        self.cx.mark_stale(Stale::AllData);
        self.cx.status = Some(status);
    }

    fn on_lost(&mut self, error: &Error) {
        self.cx.status = None;
        if !matches!(self.state, AppState::Shares(_)) {
            self.enter(AppState::Connecting(Some(error.message.clone())));
            self.cx.feedback = None;
        }
    }

    /// Switches to the state that matches the vault's status.
    fn follow_status(&mut self) {
        let Some(Status { initialized, sealed, .. }) = self.cx.status else { return };
        match (&self.state, initialized, sealed) {
            // New shares are shown only once, so nothing may interrupt their display or the call
            // that returns them.
            (AppState::Shares(_), ..) => {}
            (AppState::Init, ..) if self.cx.awaits_reply() => {}
            // Another form, such as the recovery form, was closed, so show the login form again.
            (AppState::Login, true, false)
                if self.cx.popup.is_none() && !self.cx.awaits_reply() =>
            {
                self.enter(AppState::Login)
            }
            (AppState::Init, false, _)
            | (AppState::Unseal(_), true, true)
            | (AppState::Login | AppState::LoggedIn(_), true, false) => {}
            (_, false, _) => self.enter(AppState::Init),
            (_, true, true) => self.enter(AppState::Unseal(Unseal::default())),
            (_, true, false) => self.enter(AppState::Login),
        }
    }

    fn on_event(&mut self, event: Event) {
        match event {
            Event::LoggedOut => self.cx.lock("your login has ended".into()),
            Event::Audit { .. } => self.cx.mark_stale(Stale::AuditLog),
            Event::Changed { .. } | Event::Lagged { .. } => self.cx.mark_stale(Stale::Scopes),
            Event::Status(_) | Event::Progress { .. } => {}
            _ => self.cx.mark_stale(Stale::AllData),
        }
    }
}
