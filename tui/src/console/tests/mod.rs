//! A test harness that drives the console's state and view with keys, against a fake daemon.

mod behaviour;
mod script;
mod snapshots;

use std::time::Duration;

use bursar_shared::{Code, api::Event, methods::MethodId, time::Time};
use crossterm::event::{Event as Input, KeyCode};
use jiff::tz::TimeZone;
use ratatui::{Terminal, backend::TestBackend};
use serde_json::{Value, json};

use self::script::Script;
use super::{
    Settings,
    app::App,
    chrome,
    effect::{Effect, Errand, Message, Request},
};
use crate::present::TimeFormatter;

struct Console {
    app: App,
    now: Time,
    daemon: Script,
    /// Every call so far, with its parameters.
    calls: Vec<(MethodId, Value)>,
    bells: usize,
}

impl Console {
    /// Connects to a daemon whose status is that of an unsealed vault, with `changes` applied.
    fn connected(changes: Value) -> Self {
        let now = script::NOW.parse().unwrap();
        let settings = Settings { idle_lock: Duration::from_mins(10), namespace: None, demo: None };
        let app = App::new(settings, TimeFormatter { now, zone: TimeZone::UTC });
        let mut console =
            Self { app, now, daemon: Script::busy_vault(), calls: Vec::new(), bells: 0 };
        console.send(Message::Status(script::status(changes)));
        console
    }

    fn logged_in() -> Self {
        Self::connected(json!({})).log_in()
    }

    fn log_in(mut self) -> Self {
        self.keys("ops\npassword\n");
        self
    }

    /// Delivers the message, and then the reply to every call that follows from it.
    fn send(&mut self, message: Message) {
        let effects = self.app.update(message, self.now);
        self.perform(effects);
    }

    /// Delivers every key before any reply, as happens when a key is held down.
    fn type_ahead(&mut self, keys: &str) -> &mut Self {
        let press = |key| Message::Terminal(Input::Key(KeyCode::Char(key).into()));
        let effects = keys.chars().flat_map(|key| self.app.update(press(key), self.now)).collect();
        self.perform(effects);
        self
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        for effect in effects {
            match effect {
                Effect::Daemon(Errand::Call(Request { method, params, then, .. })) => {
                    let reply = self
                        .daemon
                        .answer(method, &params)
                        .ok_or_else(|| Code::Conflict.error("the daemon said no"));
                    self.calls.push((method, params));
                    self.send(Message::Reply(then, reply));
                }
                Effect::Bell => self.bells += 1,
                _ => {}
            }
        }
    }

    fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        self.send(Message::Tick);
    }

    fn press(&mut self, key: KeyCode) {
        self.send(Message::Terminal(Input::Key(key.into())));
        self.wait(Duration::from_millis(50));
    }

    fn keys(&mut self, keys: &str) -> &mut Self {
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
    fn changed(&mut self) {
        self.send(Message::Event(self.app.login_number, Event::Lagged { missed: 1 }));
        self.wait(Duration::from_millis(50));
    }

    fn last_call(&self, method: MethodId) -> Option<&Value> {
        self.calls.iter().rev().find(|(made, _)| *made == method).map(|(_, params)| params)
    }

    fn at(&self, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        let buffer = terminal.draw(|frame| chrome::draw(frame, &self.app)).unwrap().buffer.clone();
        let row = |cells: &[ratatui::buffer::Cell]| {
            cells.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned()
        };
        buffer.content.chunks(usize::from(width).max(1)).map(row).collect::<Vec<_>>().join("\n")
    }

    fn screen(&self) -> String {
        self.at(80, 24)
    }

    #[track_caller]
    fn assert_shows(&self, text: &str) {
        assert!(self.screen().contains(text), "no `{text}` in\n{}", self.screen());
    }
}
