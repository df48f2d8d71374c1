//! Connects the person's terminal to a command's own.
//!
//! While the command has the terminal, the person's is in raw mode and each key is passed on, so
//! Ctrl-C and Ctrl-Z take effect inside. In a pipeline or in the background, that begins only once
//! the command tries to use the terminal or a typed line is left unread, so that a pager beside it keeps the keyboard.

use std::{
    fs::File,
    io::{self, IsTerminal, PipeReader, PipeWriter, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::process::ExitStatusExt,
    },
    process::ExitStatus,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use bursar_sandbox::TerminalUse;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::signal::{Signal, killpg},
    unistd::{getpgrp, tcgetpgrp},
};
use rustix::termios::{
    LocalModes, OptionalActions, SpecialCodeIndex, Termios, tcgetattr, tcgetwinsize, tcsetattr,
    tcsetwinsize,
};

/// How often to look whether the command should be given the keyboard.
pub const KEYBOARD_CHECK: Duration = Duration::from_millis(100);

pub struct TerminalRelay {
    pub real: File,
    pub master: File,
    streams: [bool; 3],
    /// Whether the command should have the terminal whenever this process does.
    pub is_wanted: bool,
    /// While keys are passed on: the settings to restore, and the pipe whose closing stops that.
    active: Option<(Termios, PipeWriter)>,
    /// Whether a typed line was waiting at the last look.
    has_unread_line: bool,
    /// Whether the key for an interrupt or a quit has been passed on.
    interrupted: Arc<AtomicBool>,
}

impl TerminalRelay {
    /// Returns `None` if this process has no terminal.
    pub fn new(master: &OwnedFd) -> io::Result<Option<Self>> {
        let (input, output, errors) = (io::stdin(), io::stdout(), io::stderr());
        let own = [output.as_fd(), errors.as_fd(), input.as_fd()]
            .into_iter()
            .find(BorrowedFd::is_terminal);
        let real = match own {
            Some(stream) => stream.try_clone_to_owned()?.into(),
            None if let Ok(real) = File::options().read(true).write(true).open("/dev/tty") => real,
            None => return Ok(None),
        };
        let streams = [input.is_terminal(), output.is_terminal(), errors.is_terminal()];
        let relay = Self {
            real,
            master: master.try_clone()?.into(),
            streams,
            is_wanted: streams[0] && streams[1],
            active: None,
            has_unread_line: false,
            interrupted: Arc::default(),
        };
        // In the background, the real terminal has the settings of whatever is in the foreground.
        if relay.is_in_foreground() {
            tcsetattr(&relay.master, OptionalActions::Now, &tcgetattr(&relay.real)?)?;
        }
        relay.follow_size();
        Ok(Some(relay))
    }

    pub fn usage(&mut self) -> TerminalUse {
        TerminalUse { streams: self.streams, foreground: self.resume() }
    }

    pub fn is_in_foreground(&self) -> bool {
        tcgetpgrp(&self.real).ok().is_none_or(|group| group == getpgrp())
    }

    /// Whether [`Self::should_take_keyboard`] needs asking from time to time.
    pub fn is_waiting_for_keyboard(&self) -> bool {
        self.streams[0] && self.active.is_none()
    }

    /// A command that polls for input never tries to read, and a job that a shell brings to the
    /// foreground while it runs gets no signal. A pager turns line editing off, and keeps its keys.
    pub fn should_take_keyboard(&mut self) -> bool {
        let is_ours = self.is_waiting_for_keyboard() && self.is_in_foreground();
        let has_line = is_ours
            && tcgetattr(&self.real)
                .is_ok_and(|modes| modes.local_modes.contains(LocalModes::ICANON))
            && rustix::io::ioctl_fionread(&self.real).is_ok_and(|bytes| bytes > 0);
        self.is_wanted |= std::mem::replace(&mut self.has_unread_line, has_line) && has_line;
        is_ours && self.is_wanted
    }

    /// Ctrl-C went to the command's terminal alone. If it ended the command, a calling script must get it too.
    pub fn finish(mut self, status: ExitStatus) {
        self.suspend();
        let signal = status.signal().filter(|_| self.interrupted.load(Ordering::SeqCst));
        if let Some(Ok(signal @ (Signal::SIGINT | Signal::SIGQUIT))) = signal.map(Signal::try_from)
        {
            let _ = killpg(getpgrp(), signal);
        }
    }

    pub fn follow_size(&self) {
        let _ = tcgetwinsize(&self.real).and_then(|size| tcsetwinsize(&self.master, size));
    }

    /// Starts passing keys on, if the command should have the terminal now. Returns whether it has.
    pub fn resume(&mut self) -> bool {
        self.follow_size();
        if self.active.is_none() && self.is_wanted && self.is_in_foreground() {
            self.active = self.pass_keys().ok();
        }
        self.active.is_some()
    }

    fn pass_keys(&self) -> io::Result<(Termios, PipeWriter)> {
        // Standard output may be open for writing alone.
        let keyboard = if self.streams[0] {
            io::stdin().as_fd().try_clone_to_owned()?.into()
        } else {
            self.real.try_clone()?
        };
        let (master, (stopped, stop)) = (self.master.try_clone()?, io::pipe()?);
        let saved = tcgetattr(&self.real)?;
        let mut raw = saved.clone();
        raw.make_raw();
        if !self.streams[1] {
            // The rest of the pipeline writes to the real terminal directly.
            raw.output_modes = saved.output_modes;
        }
        tcsetattr(&self.real, OptionalActions::Drain, &raw)?;
        let interrupting =
            [SpecialCodeIndex::VINTR, SpecialCodeIndex::VQUIT].map(|key| saved.special_codes[key]);
        let interrupted = self.interrupted.clone();
        let watch = move |keys: &[u8]| {
            interrupted
                .fetch_or(keys.iter().any(|key| interrupting.contains(key)), Ordering::SeqCst);
        };
        thread::spawn(move || copy_keys(keyboard, master, &stopped, watch));
        Ok((saved, stop))
    }

    /// Gives the terminal back as it was. Returns whether keys were being passed on.
    pub fn suspend(&mut self) -> bool {
        self.active
            .take()
            .map(|(saved, _stop)| tcsetattr(&self.real, OptionalActions::Drain, &saved))
            .is_some()
    }
}

impl Drop for TerminalRelay {
    fn drop(&mut self) {
        self.suspend();
    }
}

fn copy_keys(
    mut keyboard: File,
    mut master: File,
    stopped: &PipeReader,
    watch: impl Fn(&[u8]),
) -> io::Result<()> {
    let mut keys = [0; 4_096];
    loop {
        let mut waiting =
            [stopped.as_fd(), keyboard.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        if poll(&mut waiting, PollTimeout::NONE).is_err() {
            continue;
        }
        let count = if waiting[0].any() == Some(true) { 0 } else { keyboard.read(&mut keys)? };
        if count == 0 {
            return Ok(());
        }
        watch(&keys[..count]);
        master.write_all(&keys[..count])?;
    }
}
