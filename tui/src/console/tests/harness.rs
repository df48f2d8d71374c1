//! A test harness that drives the console's state and view with keys, against a fake daemon.

use std::time::Duration;

use bursar_shared::{Code, api::Event, methods::MethodId, time::Time};
use crossterm::event::{Event as TerminalEvent, KeyCode};
use jiff::tz::TimeZone;
use ratatui::{Terminal, backend::TestBackend};
use serde_json::{Value, json};

use super::fake_daemon::{self, FakeDaemon};
use crate::{
    console::{
        app::{App, Message, draw},
        context::{Call, DaemonEffect, Effect, Settings},
    },
    present::TimeFormatter,
};

pub struct Console {
    pub app: App,
    pub now: Time,
    pub daemon: FakeDaemon,
    /// Every call so far, with its parameters.
    calls: Vec<(MethodId, Value)>,
    pub bells: usize,
}

impl Console {
    /// Connects to a daemon whose status is that of an unsealed vault, with `changes` applied.
    pub fn connected(changes: Value) -> Self {
        let now = fake_daemon::NOW.parse().unwrap();
        let settings = Settings { idle_lock: Duration::from_mins(10), namespace: None, demo: None };
        let app = App::new(settings, TimeFormatter { now, zone: TimeZone::UTC });
        let mut console =
            Self { app, now, daemon: FakeDaemon::busy_vault(), calls: Vec::new(), bells: 0 };
        console.send(Message::Status(fake_daemon::status(changes)));
        console
    }

    pub fn logged_in() -> Self {
        Self::connected(json!({})).log_in()
    }

    pub fn log_in(mut self) -> Self {
        self.keys("ops\npassword\n");
        self
    }

    /// Delivers the message, and then the reply to every call that follows from it.
    pub fn send(&mut self, message: Message) {
        let effects = self.app.update(message, self.now);
        self.perform(effects);
    }

    /// Delivers every key before any reply, as happens when a key is held down.
    pub fn type_ahead(&mut self, keys: &str) -> &mut Self {
        let press = |key| Message::Terminal(TerminalEvent::Key(KeyCode::Char(key).into()));
        let effects = keys.chars().flat_map(|key| self.app.update(press(key), self.now)).collect();
        self.perform(effects);
        self
    }

    pub fn perform(&mut self, effects: Vec<Effect>) {
        for effect in effects {
            match effect {
                Effect::Daemon(DaemonEffect::Call(Call { id, method, params, .. })) => {
                    let reply = self
                        .daemon
                        .answer(method, &params)
                        .ok_or_else(|| Code::Conflict.error("the daemon said no"));
                    self.calls.push((method, params));
                    self.send(Message::Reply(id, reply.map(|json| json.to_string().into())));
                }
                Effect::Bell => self.bells += 1,
                _ => {}
            }
        }
    }

    pub fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        self.send(Message::Tick);
    }

    pub fn press(&mut self, key: KeyCode) {
        self.send(Message::Terminal(TerminalEvent::Key(key.into())));
        self.wait(Duration::from_millis(50));
    }

    pub fn keys(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            self.press(match key {
                '\n' => KeyCode::Enter,
                '\t' => KeyCode::Tab,
                '\x1b' => KeyCode::Esc,
                _ => KeyCode::Char(key),
            });
        }
        self
    }

    /// Tells the console that the fake daemon's data has changed.
    pub fn changed(&mut self) {
        self.send(Message::Event(self.app.login_number, Event::Lagged { missed: 1 }));
        self.wait(Duration::from_millis(50));
    }

    pub fn last_call(&self, method: MethodId) -> Option<&Value> {
        self.calls.iter().rev().find(|(made, _)| *made == method).map(|(_, params)| params)
    }

    pub fn at(&self, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        let buffer = terminal.draw(|frame| draw(frame, &self.app)).unwrap().buffer.clone();
        let row = |cells: &[ratatui::buffer::Cell]| {
            cells.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned()
        };
        buffer.content.chunks(usize::from(width).max(1)).map(row).collect::<Vec<_>>().join("\n")
    }

    pub fn screen(&self) -> String {
        self.at(80, 24)
    }

    #[track_caller]
    pub fn assert_shows(&self, text: &str) {
        assert!(self.screen().contains(text), "no `{text}` in\n{}", self.screen());
    }
}
