//! Connects the person's terminal to a sandbox's own.
//!
//! While the command has the terminal, the person's is in raw mode and each key is passed on, so
//! Ctrl-C and Ctrl-Z take effect inside. In a pipeline or in the background, that begins only once
//! the command tries to use the terminal, so that a pager beside it keeps the keyboard.

use std::{
    fs::File,
    io::{self, IsTerminal, PipeReader, PipeWriter, Read, Write},
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    thread,
};

use bursar_sandbox::TerminalUse;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    unistd::{getpgrp, tcgetpgrp},
};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetwinsize, tcsetattr, tcsetwinsize};

pub struct TerminalRelay {
    pub real: File,
    pub master: File,
    streams: [bool; 3],
    /// Whether the command should have the terminal whenever this process does.
    pub is_wanted: bool,
    /// While keys are passed on: the settings to restore, and the pipe whose closing stops that.
    active: Option<(Termios, PipeWriter)>,
}

impl TerminalRelay {
    /// Returns `None` if no standard stream is a terminal.
    pub fn new(master: &OwnedFd) -> io::Result<Option<Self>> {
        let (input, output, errors) = (io::stdin(), io::stdout(), io::stderr());
        let Some(real) = [output.as_fd(), errors.as_fd(), input.as_fd()]
            .into_iter()
            .find(BorrowedFd::is_terminal)
        else {
            return Ok(None);
        };
        let streams = [input.is_terminal(), output.is_terminal(), errors.is_terminal()];
        let relay = Self {
            real: real.try_clone_to_owned()?.into(),
            master: master.try_clone()?.into(),
            streams,
            is_wanted: streams[0] && streams[1],
            active: None,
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
        let (keyboard, master, (stopped, stop)) =
            (self.real.try_clone()?, self.master.try_clone()?, io::pipe()?);
        let saved = tcgetattr(&self.real)?;
        let mut raw = saved.clone();
        raw.make_raw();
        if !self.streams[1] {
            // The rest of the pipeline writes to the real terminal directly.
            raw.output_modes = saved.output_modes;
        }
        tcsetattr(&self.real, OptionalActions::Drain, &raw)?;
        thread::spawn(move || copy_keys(keyboard, master, &stopped));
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

fn copy_keys(mut keyboard: File, mut master: File, stopped: &PipeReader) -> io::Result<()> {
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
        master.write_all(&keys[..count])?;
    }
}
