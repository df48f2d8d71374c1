//! Takes over the terminal, and restores it on return, panic, signal or Ctrl-Z.

use std::{
    io::{self, BufWriter, Stdout, Write},
    sync::mpsc::Sender,
    thread,
};

use bursar_shared::{Result, error::OrFail};
use crossterm::{
    cursor::Show,
    event::{self, DisableBracketedPaste, EnableBracketedPaste},
    execute,
    style::Print,
    terminal::{
        Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode,
        enable_raw_mode,
    },
};
use ratatui::{Frame, Terminal, backend::CrosstermBackend, style::Color};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGSTOP, SIGTERM, SIGTSTP},
    iterator::Signals,
};

use crate::{console::app::Message, present::wants_colour};

/// Enables button and wheel reports only. crossterm's own command also reports motion, which would
/// wake an idle console.
const MOUSE_ON: &str = "\x1b[?1000h\x1b[?1006h";
const MOUSE_OFF: &str = "\x1b[?1006l\x1b[?1000l";

pub struct ConsoleTerminal {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    mouse: bool,
    colour: bool,
    _guard: RestoreOnDrop,
}

struct RestoreOnDrop;

impl Drop for RestoreOnDrop {
    fn drop(&mut self) {
        restore();
    }
}

fn take_over() -> Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    enable_raw_mode()
        .and_then(|()| execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste))
        .or_fail("set the terminal up")?;
    cleared()
}

/// Clears the screen, and returns a terminal that knows nothing of earlier frames.
fn cleared() -> Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    execute!(io::stdout(), Clear(ClearType::All))
        .and_then(|()| {
            Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout())))
        })
        .or_fail("set the terminal up")
}

fn restore() {
    // Clear before leaving, because a terminal with no alternate screen would keep showing a share.
    let _ = execute!(
        io::stdout(),
        Print(MOUSE_OFF),
        DisableBracketedPaste,
        Clear(ClearType::All),
        LeaveAlternateScreen,
        Show
    );
    let _ = disable_raw_mode();
}

impl ConsoleTerminal {
    /// Takes over the terminal, and starts the threads that turn keys and signals into messages.
    pub fn enter(messages: Sender<Message>) -> Result<Self> {
        let mut signals =
            Signals::new([SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGTSTP]).or_fail("handle signals")?;
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            restore();
            report(panic);
            // Exit on a panic in any thread, because the console would otherwise look live while it
            // is not.
            std::process::exit(101);
        }));
        let terminal = Self {
            _guard: RestoreOnDrop,
            terminal: take_over()?,
            mouse: false,
            colour: wants_colour(),
        };

        let from_signals = messages.clone();
        thread::spawn(move || {
            let message =
                |signal| if signal == SIGTSTP { Message::Suspend } else { Message::Terminate };
            signals
                .forever()
                .try_for_each(|signal| from_signals.send(message(signal)).map_err(drop))
        });
        thread::spawn(move || {
            while event::read().is_ok_and(|event| messages.send(Message::Terminal(event)).is_ok()) {
            }
            let _ = messages.send(Message::Terminate);
        });
        Ok(terminal)
    }

    /// Draws a frame. With `mouse` off, the terminal's own selection works, for copying a share or
    /// a value.
    pub fn draw(&mut self, mouse: bool, view: impl FnOnce(&mut Frame)) -> Result<()> {
        if std::mem::replace(&mut self.mouse, mouse) != mouse {
            execute!(io::stdout(), Print(if mouse { MOUSE_ON } else { MOUSE_OFF }))
                .or_fail("draw")?;
        }
        let drawn = self.terminal.draw(|frame| {
            view(frame);
            if !self.colour {
                frame.buffer_mut().content.iter_mut().for_each(|cell| cell.fg = Color::Reset);
            }
        });
        drawn.map(drop).or_fail("draw")
    }

    pub fn clear(&mut self) -> Result<()> {
        cleared().map(|terminal| self.terminal = terminal)
    }

    pub fn bell(&mut self) {
        let _ = io::stdout().write_all(b"\x07");
    }

    /// Stops the process, and returns when the shell resumes it.
    pub fn suspend(&mut self) -> Result<()> {
        restore();
        signal_hook::low_level::raise(SIGSTOP).or_fail("suspend")?;
        (self.terminal, self.mouse) = (take_over()?, false);
        Ok(())
    }
}
