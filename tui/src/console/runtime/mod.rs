//! The console's main loop. Only this layer touches the terminal and the daemon.

mod daemon_threads;
mod terminal;

use std::{
    io::{self, IsTerminal},
    sync::mpsc::{self, RecvTimeoutError},
    time::{Duration, Instant},
};

use bursar_shared::{Code, Result, api::SysStatus, client::Endpoint, time::Time};

use self::{daemon_threads::DaemonThreads, terminal::ConsoleTerminal};
use super::{
    app::{self, App, Message},
    context::{Effect, Settings},
};
use crate::present::TimeFormatter;

/// Queued messages are handled together for at most this long, and the screen is then drawn once.
const BATCH_TIME: Duration = Duration::from_millis(8);

pub fn run(endpoint: Endpoint, settings: Settings) -> Result<()> {
    if !(io::stdin().is_terminal() && io::stdout().is_terminal()) {
        return Err(Code::Usage
            .error("the console needs a terminal")
            .hint("over SSH, use `ssh -t`; `bursar --help` lists the commands for scripts"));
    }
    // Connect before taking over the terminal, so that a missing daemon is reported in the shell,
    // with its exit code.
    let mut first = endpoint.connect()?;
    if endpoint.is_remote() {
        first.call(&SysStatus {})?;
    }
    drop(first);

    let (sender, messages) = mpsc::channel();
    let mut terminal = ConsoleTerminal::enter(sender.clone())?;
    let mut daemon = DaemonThreads::start(endpoint, sender);
    let mut app = App::new(settings, TimeFormatter::local());
    loop {
        terminal.draw(app.wants_mouse(), |frame| app::draw(frame, &app))?;
        let first = match messages.recv_timeout(app.next_wake().since(Time::now())) {
            Ok(message) => message,
            Err(RecvTimeoutError::Timeout) => Message::Tick,
            Err(RecvTimeoutError::Disconnected) => Message::Terminate,
        };
        let started = Instant::now();
        for message in std::iter::once(first).chain(std::iter::from_fn(|| {
            (started.elapsed() < BATCH_TIME).then(|| messages.try_recv().ok())?
        })) {
            for effect in app.update(message, Time::now()) {
                match effect {
                    Effect::Daemon(effect) => daemon.perform(effect),
                    Effect::Bell => terminal.bell(),
                    Effect::Redraw => terminal.clear()?,
                    Effect::Suspend => terminal.suspend()?,
                    Effect::Quit => {
                        drop(terminal);
                        daemon.finish();
                        return Ok(());
                    }
                }
            }
        }
    }
}
