//! The console. A message updates the state and leaves effects; the view draws the state; only the
//! loop in this file and the threads in `link` touch the terminal and the socket.

mod app;
mod bindings;
mod chrome;
mod context;
mod desk;
mod effect;
mod entry;
mod link;
mod popup;
mod screens;
mod terminal;
#[cfg(test)]
mod tests;
mod widgets;

use std::{
    io::{self, IsTerminal},
    sync::mpsc::{self, RecvTimeoutError},
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result, api::SysStatus, client::Endpoint, names::Namespace, secret::SecretText,
    time::Time,
};

use self::{
    app::App,
    effect::{Effect, Message},
    link::Link,
    terminal::Screen,
};
use crate::present::TimeFormatter;

pub use crate::present::wants_colour;

/// Messages that are waiting are taken together for this long at most, and then drawn once.
const BATCHING: Duration = Duration::from_millis(8);

pub struct Settings {
    pub idle_lock: Duration,
    pub namespace: Option<Namespace>,
    pub demo: Option<Demo>,
}

/// What the demo shows that a real console never would.
pub struct Demo {
    pub shares: Vec<SecretText>,
    pub owner: &'static str,
    pub password: SecretText,
    /// The commands with which to act as an agent from a second terminal.
    pub as_agent: Vec<String>,
}

pub fn run(endpoint: Endpoint, settings: Settings) -> Result<()> {
    if !(io::stdin().is_terminal() && io::stdout().is_terminal()) {
        return Err(Code::Usage
            .error("the console needs a terminal")
            .hint("over SSH, use `ssh -t`; `bursar --help` lists the commands for scripts"));
    }
    // A daemon that is not there is better said in the shell, with its exit code.
    let mut first = endpoint.connect()?;
    if endpoint.is_remote() {
        first.call(&SysStatus {})?;
    }
    drop(first);

    let (sender, messages) = mpsc::channel();
    let mut screen = Screen::enter(sender.clone())?;
    let mut link = Link::start(endpoint, sender);
    let mut app = App::new(settings, TimeFormatter::local());
    loop {
        screen.draw(app.wants_mouse(), |frame| chrome::draw(frame, &app))?;
        let first = match messages.recv_timeout(app.next_wake().since(Time::now())) {
            Ok(message) => message,
            Err(RecvTimeoutError::Timeout) => Message::Tick,
            Err(RecvTimeoutError::Disconnected) => Message::Terminate,
        };
        let started = Instant::now();
        for message in std::iter::once(first).chain(std::iter::from_fn(|| {
            (started.elapsed() < BATCHING).then(|| messages.try_recv().ok())?
        })) {
            for effect in app.update(message, Time::now()) {
                match effect {
                    Effect::Daemon(errand) => link.perform(errand),
                    Effect::Bell => screen.bell(),
                    Effect::Suspend => screen.suspend()?,
                    Effect::Quit => {
                        drop(screen);
                        link.finish();
                        return Ok(());
                    }
                }
            }
        }
    }
}
