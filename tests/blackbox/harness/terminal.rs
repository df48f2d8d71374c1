//! A program in a pseudo-terminal, and the screen that a person would see.

use std::{
    io::{Read, Write},
    sync::{Arc, Mutex, MutexGuard},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use nix::{
    libc,
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};

use super::{Cli, TIMEOUT};

/// What a terminal sends for the keys that are not text.
pub mod key {
    pub const ENTER: &str = "\r";
    pub const TAB: &str = "\t";
    /// This form is unambiguous. A bare escape byte and the next key would be read together as Alt
    /// and that key.
    pub const ESC: &str = "\x1b[27u";
    pub const UP: &str = "\x1b[A";
    pub const DOWN: &str = "\x1b[B";
    pub const RIGHT: &str = "\x1b[C";
    pub const LEFT: &str = "\x1b[D";
    pub const CTRL_C: &str = "\x03";
    pub const CTRL_S: &str = "\x13";
    pub const CTRL_U: &str = "\x15";
    pub const CTRL_Z: &str = "\x1a";
}

/// The program is killed on drop.
pub struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    display: Arc<Mutex<Display>>,
    reader: JoinHandle<()>,
}

struct Display {
    parser: vt100::Parser,
    raw: Vec<u8>,
}

fn pty_size(cols: u16, rows: u16) -> PtySize {
    PtySize { rows, cols, ..PtySize::default() }
}

impl Terminal {
    #[track_caller]
    pub fn start(cli: &Cli, columns: u16, rows: u16) -> Self {
        let pair = native_pty_system().openpty(pty_size(columns, rows)).unwrap();
        let mut command = CommandBuilder::from_argv(cli.words.clone());
        command.cwd(&cli.folder);
        command.env_clear();
        command.env("TERM", "xterm-256color");
        cli.environment.iter().for_each(|(name, value)| command.env(name, value));
        let child = pair.slave.spawn_command(command).expect("start the program");

        let parser = vt100::Parser::new(rows.try_into().unwrap(), columns.try_into().unwrap(), 0);
        let display = Arc::new(Mutex::new(Display { parser, raw: Vec::new() }));
        let (mut output, shared) = (pair.master.try_clone_reader().unwrap(), display.clone());
        let reader = thread::spawn(move || {
            let mut buffer = [0; 16 << 10];
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                let Ok(mut display) = shared.lock() else { return };
                display.parser.process(&buffer[..count]);
                display.raw.extend(&buffer[..count]);
            }
        });
        let keyboard = pair.master.take_writer().unwrap();
        Self { child, master: pair.master, keyboard, display, reader }
    }

    fn display(&self) -> MutexGuard<'_, Display> {
        self.display.lock().unwrap()
    }

    /// Types text, or one of [`key`].
    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Types text, then Enter, in one write.
    pub fn enter(&mut self, text: &str) -> &mut Self {
        self.press(&[text, key::ENTER].concat())
    }

    /// Types text, and submits the console's form from whichever field that is.
    pub fn submit(&mut self, text: &str) -> &mut Self {
        self.press(&[text, key::CTRL_S].concat())
    }

    /// Waits until `text` shows, and clicks on it.
    #[track_caller]
    pub fn click(&mut self, text: &str) -> &mut Self {
        let screen = self.sees(text).screen();
        let place = |(row, line): (usize, String)| {
            Some((row + 1, line[..line.find(text)?].chars().count() + 1))
        };
        let (row, column) = screen.rows(0, u16::MAX).enumerate().find_map(place).unwrap();
        self.press(&format!("\x1b[<0;{column};{row}M\x1b[<0;{column};{row}m"))
    }

    /// Writes to the screen behind the program's back, as another process on the terminal could.
    pub fn garble(&mut self, text: &str) -> &mut Self {
        self.display().parser.process(text.as_bytes());
        self
    }

    /// A bracketed paste, with line ends as a terminal sends them.
    pub fn paste(&mut self, text: &str) -> &mut Self {
        self.press(&format!("\x1b[200~{}\x1b[201~", text.replace('\n', "\r")))
    }

    /// Waits until the cursor's line holds `prompt` and echo is off, and then answers.
    #[track_caller]
    pub fn answer_hidden(&mut self, prompt: &str, answer: &str) -> &mut Self {
        self.until(&format!("a hidden prompt says {prompt:?}"), |terminal| {
            let screen = terminal.screen();
            let line = screen.rows(0, u16::MAX).nth(screen.cursor_position().0.into());
            line.is_some_and(|line| line.contains(prompt)) && !terminal.echoes()
        });
        self.enter(answer)
    }

    pub fn resize(&mut self, columns: u16, rows: u16) -> &mut Self {
        let size = (rows.try_into().unwrap(), columns.try_into().unwrap());
        self.display().parser.screen_mut().set_size(size.0, size.1);
        self.master.resize(pty_size(columns, rows)).unwrap();
        self
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.process_id().unwrap().try_into().unwrap())
    }

    pub fn signal(&mut self, signal: Signal) -> &mut Self {
        kill(self.pid(), signal).unwrap();
        self
    }

    /// The screen with its modes and colours.
    pub fn screen(&self) -> vt100::Screen {
        self.display().parser.screen().clone()
    }

    pub fn text(&self) -> String {
        self.display().parser.screen().contents()
    }

    /// All that the program has ever written, escape sequences included.
    pub fn raw(&self) -> String {
        String::from_utf8_lossy(&self.display().raw).into_owned()
    }

    /// Whether typed text shows, as it does at a shell.
    pub fn echoes(&self) -> bool {
        self.master.get_termios().unwrap().local_flags.bits() & libc::ECHO != 0
    }

    /// Polls until `condition` holds, and shows the screen if it never does.
    #[track_caller]
    pub fn until(&mut self, what: &str, condition: impl Fn(&Self) -> bool) -> &mut Self {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let must_give_up = self.reader.is_finished() || Instant::now() > deadline;
            if condition(self) {
                return self;
            }
            assert!(!must_give_up, "gave up waiting until {what}:\n{}", self.text());
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Waits until `text` is on the screen.
    #[track_caller]
    pub fn sees(&mut self, text: &str) -> &mut Self {
        self.until(&format!("{text:?} shows"), |terminal| terminal.text().contains(text))
    }

    /// Waits until one line of the screen holds all of `parts`.
    #[track_caller]
    pub fn sees_line(&mut self, parts: &[&str]) -> &mut Self {
        self.until(&format!("a line shows {parts:?}"), |terminal| {
            let has_all = |line: String| parts.iter().all(|part| line.contains(part));
            terminal.screen().rows(0, u16::MAX).any(has_all)
        })
    }

    /// Waits until the list's selected row holds all of `parts`.
    #[track_caller]
    pub fn sees_selected(&mut self, parts: &[&str]) -> &mut Self {
        self.until(&format!("the selected row shows {parts:?}"), |terminal| {
            terminal.screen().rows(0, u16::MAX).any(|line| {
                // A form marks its current field with the same sign, but not at the start of the
                // line.
                let row = line.strip_prefix("┃›").and_then(|rest| rest.split('┃').next());
                row.is_some_and(|row| parts.iter().all(|part| row.contains(part)))
            })
        })
    }

    /// Waits until `text` is not on the screen.
    #[track_caller]
    pub fn no_longer_sees(&mut self, text: &str) -> &mut Self {
        self.until(&format!("{text:?} is gone"), |terminal| !terminal.text().contains(text))
    }

    /// Waits for the program's end and its last output. `None` if a signal ended it.
    #[track_caller]
    pub fn exit_code(&mut self) -> Option<u32> {
        self.until("the program ends", |terminal| terminal.reader.is_finished());
        let status = self.child.wait().unwrap();
        status.signal().is_none().then(|| status.exit_code())
    }

    #[track_caller]
    pub fn exits(&mut self, code: u32) -> &mut Self {
        assert_eq!(self.exit_code(), Some(code), "\n{}", self.text());
        self
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            _ = kill(self.pid(), Signal::SIGKILL);
            _ = self.child.wait();
        }
    }
}
