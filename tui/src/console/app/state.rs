//! The console's top-level state.

use std::time::Duration;

use bursar_shared::time::Time;

use super::tabs::Tabs;
use crate::{
    console::{
        context::{Context, DaemonEffect, Effect, Popup, Settings},
        screens::{
            SharePages, Unseal,
            forms::{init, login},
        },
    },
    present::TimeFormatter,
};

/// After this long without a reply, the status line says that the console is waiting.
pub const SLOW_REPLY: Duration = Duration::from_secs(2);

pub enum AppState {
    /// Holds the reason if an earlier connection was lost.
    Connecting(Option<String>),
    Init,
    Shares(SharePages),
    Unseal(Unseal),
    Login,
    LoggedIn(Box<Tabs>),
}

pub struct App {
    pub state: AppState,
    pub cx: Context,
    /// Counts logins, so that a late event from an earlier login can be ignored.
    pub login_number: u64,
    pub(super) idle_lock: Duration,
    pub(super) pressed_at: Time,
    pub(super) refreshed_at: Time,
    pub(super) heartbeat_at: Time,
}

impl App {
    pub fn new(Settings { idle_lock, namespace, demo }: Settings, times: TimeFormatter) -> Self {
        let now = times.now;
        let cx = Context::new(times, namespace.unwrap_or_default(), demo);
        Self {
            state: AppState::Connecting(None),
            cx,
            login_number: 0,
            idle_lock,
            pressed_at: now,
            refreshed_at: Time::default(),
            heartbeat_at: now,
        }
    }

    pub fn is_logged_in(&self) -> bool {
        matches!(self.state, AppState::LoggedIn(_))
    }

    pub fn wants_mouse(&self) -> bool {
        self.is_logged_in() && !matches!(self.cx.popup, Some(Popup::Value(_)))
    }

    /// Switches to `state`, and drops the previous state's pop-up, login and outstanding replies.
    pub fn enter(&mut self, state: AppState) {
        if self.is_logged_in() {
            self.cx.effects.push(Effect::Daemon(DaemonEffect::LogOut));
        }
        let cx = &mut self.cx;
        (cx.popup, cx.me, cx.job, cx.pending_grants, cx.open_alarms) =
            (None, None, None, None, None);
        (cx.sign_on, cx.awaiting_factor, cx.epoch) = (None, None, cx.epoch + 1);
        match state {
            AppState::Init => cx.open_form(init::form()),
            AppState::Login => cx.open_form(login::form(cx)),
            _ => {}
        }
        (self.state, self.pressed_at) = (state, cx.times.now);
    }
}
