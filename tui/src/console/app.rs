//! The console's state, and how each message changes it.

use std::{ops::ControlFlow, time::Duration};

use bursar_shared::{
    Code, Error,
    api::{Event, Status},
    time::{Time, brief},
};
use crossterm::event::{Event as Input, KeyCode, KeyEvent, KeyEventKind, MouseEventKind};

use super::{
    Settings,
    bindings::{Action, BINDINGS, Binding, Place},
    context::{Context, Stale},
    desk::Desk,
    effect::{Effect, Errand, Message},
    entry::{self, ShareShow, Unseal},
    popup::{self, Popup},
    screens::Screen,
    widgets::bar,
};
use crate::present::{TimeFormatter, Tone};

/// While events keep arriving, lists are reloaded at most this often.
const REFRESH_GAP: Duration = Duration::from_millis(40);
/// How often ages are redrawn and the bell rings again for an open alarm.
const HEARTBEAT: Duration = Duration::from_secs(30);
/// After this long without a reply, the status line says that the console is waiting.
pub const SLOW: Duration = Duration::from_secs(2);

pub enum Stage {
    /// Holds the reason if an earlier connection was lost.
    Connecting(Option<String>),
    Init,
    Shares(ShareShow),
    Unseal(Unseal),
    Login,
    Desk(Desk),
}

pub struct App {
    pub stage: Stage,
    pub cx: Context,
    /// Counts logins, so that a late event from an earlier login can be ignored.
    pub login_number: u64,
    idle_lock: Duration,
    pressed_at: Time,
    refreshed_at: Time,
    beat_at: Time,
}

impl App {
    pub fn new(Settings { idle_lock, namespace, demo }: Settings, times: TimeFormatter) -> Self {
        let now = times.now;
        let cx = Context::new(times, namespace.unwrap_or_default(), demo);
        Self {
            stage: Stage::Connecting(None),
            cx,
            login_number: 0,
            idle_lock,
            pressed_at: now,
            refreshed_at: Time::default(),
            beat_at: now,
        }
    }

    pub fn update(&mut self, message: Message, now: Time) -> Vec<Effect> {
        self.cx.times.now = now;
        // Lock before handling the message, so that the first key pressed on an idle console has no
        // effect.
        if self.is_logged_in() && now.since(self.pressed_at) >= self.idle_lock {
            self.lock(format!("locked after {} without a key press", brief(self.idle_lock)));
        }
        match message {
            Message::Terminal(input) => self.on_input(input),
            Message::Status(status) => self.on_status(status),
            Message::Lost(error) => self.on_lost(&error),
            Message::Event(login, event) if login == self.login_number && self.is_logged_in() => {
                self.on_event(event)
            }
            Message::Reply(then, outcome) => {
                (self.cx.in_flight, self.cx.heard_at) = (self.cx.in_flight.saturating_sub(1), now);
                then(self, outcome);
            }
            Message::CallProgress(done, total) => {
                self.cx.heard_at = now;
                self.cx.tell(
                    format!("working: {} {done} of {total}", bar(done, total, 30)),
                    Tone::Good,
                );
            }
            Message::TaskProgress(done, total) => {
                self.cx.task.iter_mut().for_each(|task| (task.done, task.total) = (done, total))
            }
            Message::TaskEnded(outcome) => {
                let (text, tone) = outcome
                    .map_or_else(|error| (error.in_words(), Tone::Bad), |text| (text, Tone::Good));
                if self.cx.task.take().is_some() {
                    self.cx.tell(text, tone);
                }
                self.cx.mark_stale(Stale::Everything);
            }
            Message::Suspend => self.cx.effects.push(Effect::Suspend),
            Message::Terminate => self.cx.effects.push(Effect::Quit),
            Message::Event(..) | Message::Tick => {}
        }
        self.follow_status();
        self.keep_current(now);
        std::mem::take(&mut self.cx.effects)
    }

    /// Returns when the next timer is due. The console sleeps until then unless a message arrives.
    pub fn next_wake(&self) -> Time {
        let cx = &self.cx;
        let wakes = [
            self.is_logged_in().then(|| self.pressed_at + self.idle_lock),
            (self.is_logged_in() && cx.stale != Stale::Nothing && cx.in_flight == 0)
                .then(|| self.refreshed_at + REFRESH_GAP),
            Some(cx.heard_at + SLOW).filter(|slow| cx.in_flight > 0 && *slow > cx.times.now),
            cx.popup.as_ref().and_then(Popup::closes_at),
            cx.sign_on.as_ref().map(|waiting| waiting.poll_at),
        ];
        wakes.into_iter().flatten().fold(self.beat_at + HEARTBEAT, Time::min)
    }

    fn keep_current(&mut self, now: Time) {
        // If the clock was set back, restart the timers instead of waiting for it to catch up.
        for moment in [&mut self.pressed_at, &mut self.refreshed_at, &mut self.beat_at] {
            *moment = now.min(*moment);
        }
        self.cx.popup.take_if(|popup| popup.closes_at().is_some_and(|end| now >= end));
        entry::sso::poll_if_due(&mut self.cx);
        if now.since(self.beat_at) >= HEARTBEAT {
            self.beat_at = now;
            self.cx.mark_stale(Stale::Everything);
            if self.cx.open_alarms.as_ref().is_some_and(|open| !open.items.is_empty()) {
                self.cx.effects.push(Effect::Bell);
            }
        }
        if let Stage::Desk(desk) = &mut self.stage {
            desk.follow_jump(&mut self.cx);
            if self.cx.stale != Stale::Nothing
                && self.cx.in_flight == 0
                && now.since(self.refreshed_at) >= REFRESH_GAP
            {
                self.refreshed_at = now;
                desk.refresh(&mut self.cx);
            }
        }
    }

    pub fn is_logged_in(&self) -> bool {
        matches!(self.stage, Stage::Desk(_))
    }

    pub fn wants_mouse(&self) -> bool {
        let Stage::Desk(desk) = &self.stage else { return false };
        !matches!(self.cx.popup, Some(Popup::Value(_)))
            && (self.cx.popup.is_some() || desk.wants_mouse())
    }

    pub fn screen<S: Screen>(&mut self) -> Option<(&mut S, &mut Context)> {
        let Stage::Desk(desk) = &mut self.stage else { return None };
        Some((desk.screen()?, &mut self.cx))
    }

    /// Switches to `state`, and drops the previous state's pop-up, login and outstanding replies.
    pub fn enter(&mut self, stage: Stage) {
        if self.is_logged_in() {
            self.cx.effects.push(Effect::Daemon(Errand::LogOut));
        }
        let cx = &mut self.cx;
        (cx.popup, cx.me, cx.task, cx.waiting, cx.open_alarms) = (None, None, None, None, None);
        (cx.sign_on, cx.epoch) = (None, cx.epoch + 1);
        match stage {
            Stage::Init => cx.ask(entry::init_form()),
            Stage::Login => cx.ask(entry::login_form(cx.demo.as_ref())),
            _ => {}
        }
        (self.stage, self.pressed_at) = (stage, cx.times.now);
    }

    pub fn lock(&mut self, why: String) {
        self.enter(Stage::Login);
        self.cx.tell(why, Tone::Warn);
    }

    pub fn report(&mut self, error: &Error) {
        match error.code {
            Code::Unauthorized | Code::TokenExpired | Code::TokenRevoked if self.is_logged_in() => {
                self.lock(error.message.clone())
            }
            _ => self.cx.tell(error.in_words(), Tone::Bad),
        }
    }

    fn on_status(&mut self, status: Status) {
        match (&self.stage, &self.cx.status) {
            (Stage::Connecting(Some(_)), _) if !status.sealed => {
                self.cx.tell("the connection was lost, and the login with it", Tone::Warn)
            }
            (Stage::Connecting(Some(_)), _) => {
                self.cx.tell("the daemon restarted, and the console has reconnected", Tone::Warn)
            }
            (_, Some(before)) if status.sealed && !before.sealed => {
                self.cx.tell("the vault has been sealed", Tone::Warn)
            }
            (_, Some(before)) if before.sealed && !status.sealed => {
                self.cx.tell("the vault is unsealed", Tone::Good)
            }
            _ => {}
        }
        self.cx.mark_stale(Stale::Everything);
        self.cx.status = Some(status);
    }

    fn on_lost(&mut self, error: &Error) {
        self.cx.status = None;
        if !matches!(self.stage, Stage::Shares(_)) {
            self.enter(Stage::Connecting(Some(error.message.clone())));
            self.cx.notice = None;
        }
    }

    /// Switches to the state that matches the vault's status.
    fn follow_status(&mut self) {
        let Some(Status { initialized, sealed, .. }) = self.cx.status else { return };
        match (&self.stage, initialized, sealed) {
            // New shares are shown only once, so nothing may interrupt their display or the call
            // that returns them.
            (Stage::Shares(_), ..) => {}
            (Stage::Init, ..) if self.cx.in_flight > 0 => {}
            // Another form, such as the recovery form, was closed, so show the login form again.
            (Stage::Login, true, false) if self.cx.popup.is_none() && self.cx.in_flight == 0 => {
                self.enter(Stage::Login)
            }
            (Stage::Init, false, _)
            | (Stage::Unseal(_), true, true)
            | (Stage::Login | Stage::Desk(_), true, false) => {}
            (_, false, _) => self.enter(Stage::Init),
            (_, true, true) => self.enter(Stage::Unseal(Unseal::default())),
            (_, true, false) => self.enter(Stage::Login),
        }
    }

    fn on_event(&mut self, event: Event) {
        match event {
            Event::LoggedOut => self.lock("your login has ended".into()),
            Event::Audit { .. } => self.cx.mark_stale(Stale::AuditLog),
            Event::Changed { .. } | Event::Lagged { .. } => self.cx.mark_stale(Stale::Authority),
            Event::Status(_) | Event::Progress { .. } => {}
            _ => self.cx.mark_stale(Stale::Everything),
        }
    }

    /// Returns the active bindings, the most specific first. Those that the operator may not use
    /// are left out.
    pub fn bindings(&self) -> Vec<&'static Binding> {
        match &self.cx.popup {
            Some(popup) => self.bindings_in(popup.places(), |action| popup.offers(action)),
            None => self.stage_bindings(),
        }
    }

    pub fn stage_bindings(&self) -> Vec<&'static Binding> {
        match &self.stage {
            Stage::Desk(desk) => {
                self.bindings_in(&desk.places(), |action| desk.offers(action, &self.cx))
            }
            Stage::Shares(_) => self.bindings_in(&[Place::Shares, Place::Moving], |_| true),
            Stage::Unseal(_) => {
                let has_passphrase =
                    self.cx.status.as_ref().is_some_and(|status| status.passphrase);
                self.bindings_in(&[Place::Unseal], |action| {
                    action != Action::Passphrase || has_passphrase
                })
            }
            _ => self.bindings_in(&[], |_| true),
        }
    }

    fn bindings_in(
        &self,
        places: &[Place],
        offered: impl Fn(Action) -> bool,
    ) -> Vec<&'static Binding> {
        let in_demo =
            self.cx.demo.is_some() && matches!(self.stage, Stage::Unseal(_) | Stage::Login);
        let applies = |binding: &&Binding| match binding.place {
            Place::Everywhere => true,
            Place::Demo => in_demo,
            Place::Login => {
                matches!(self.stage, Stage::Login)
                    && match binding.action {
                        Action::GiveShare => entry::shares::awaiting_shares(&self.cx).is_some(),
                        Action::SignOn => {
                            self.cx.status.as_ref().is_some_and(|status| !status.sso.is_empty())
                        }
                        _ => true,
                    }
            }
            place => {
                places.contains(&place)
                    && offered(binding.action)
                    && binding.scope.is_none_or(|scope| self.cx.holds(scope))
            }
        };
        BINDINGS.iter().filter(applies).collect()
    }

    fn on_input(&mut self, input: Input) {
        let key = match input {
            Input::Key(key) if key.kind != KeyEventKind::Release => key,
            Input::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollDown => KeyCode::Down.into(),
            Input::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollUp => KeyCode::Up.into(),
            // Others completed the quorum a moment ago, and the login form's name field would show
            // the pasted share.
            Input::Paste(text)
                if matches!(self.stage, Stage::Login)
                    && !matches!(&self.cx.popup, Some(Popup::Form(form)) if form.takes_shares())
                    && !bursar_shared::share_text::find(&text).is_empty() =>
            {
                return self.cx.tell("the vault is open already; no share is needed", Tone::Warn);
            }
            // Pasted text goes only to a text field, so that it can never trigger a binding.
            Input::Paste(text) => return self.on_text(|input| input.paste(&text)),
            _ => return,
        };
        (self.pressed_at, self.cx.notice) = (self.cx.times.now, None);
        match self
            .bindings()
            .iter()
            .find(|binding| binding.keys.iter().any(|bound| bound.matches(key)))
        {
            Some(binding) => self.act(binding.action, key),
            None => self.on_text(|input| input.press(key)),
        }
    }

    fn on_text(&mut self, edit: impl FnOnce(&mut super::widgets::Input)) {
        match (&mut self.stage, self.cx.popup.is_some()) {
            (Stage::Unseal(unseal), false) => unseal.edit(edit),
            _ => popup::edit(self, edit),
        }
    }

    fn act(&mut self, action: Action, key: KeyEvent) {
        match (action, &mut self.stage) {
            (Action::Quit, Stage::Shares(show)) if !show.warned => {
                show.warn_of_quitting(&mut self.cx)
            }
            (Action::Quit, _) => self.cx.effects.push(Effect::Quit),
            (Action::Suspend, _) => self.cx.effects.push(Effect::Suspend),
            (Action::FillIn, Stage::Login) => entry::fill_in_login(&mut self.cx),
            (Action::SignOn, _) => entry::sso::start(&mut self.cx),
            (Action::Recover, _) => self.cx.ask(entry::recovery_form(
                self.cx.status.as_ref().map_or(0, |status| status.threshold),
            )),
            (Action::CheckShare, _) => self.cx.ask(entry::shares::check_form()),
            (Action::GiveShare, _) => {
                self.cx.popup = entry::shares::awaiting_shares(&self.cx)
                    .map(entry::shares::give_form)
                    .map(Popup::Form)
            }
            (Action::Passphrase, _) => self.cx.ask(entry::passphrase::unseal_form()),
            _ if self.cx.popup.is_some() => popup::act(self, action),
            (Action::Help, _) => self.cx.popup = Some(Popup::help(self)),
            (Action::ChangePassword, _) => self.cx.ask(entry::change_password_form()),
            (Action::Lock, _) => self.lock("locked".into()),
            (_, Stage::Desk(desk)) => desk.act(action, key, &mut self.cx),
            (_, Stage::Unseal(unseal)) => unseal.act(action, &mut self.cx),
            (_, Stage::Shares(show)) => {
                let ControlFlow::Break(next_step) = show.act(action) else { return };
                self.enter(Stage::Unseal(Unseal::default()));
                self.cx.tell(next_step, Tone::Good);
            }
            _ => {}
        }
    }
}
