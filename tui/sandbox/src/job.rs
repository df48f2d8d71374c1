//! Starts the command on the sandbox's own terminal, and does for it what a shell would: passes on
//! signals, and reports when it stops or ends.

use std::{
    ffi::OsStr,
    io,
    os::{
        fd::OwnedFd,
        unix::{ffi::OsStrExt, process::CommandExt},
    },
    process::Command,
    thread,
};

use bursar_shared::{Code, Result, error::OrFail};
use nix::{
    sys::signal::{SigSet, Signal, kill, killpg},
    unistd::{Pid, getpgid, tcsetpgrp},
};
use rustix::{
    io::Errno,
    process::{WaitOptions, ioctl_tiocsctty, wait},
    pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt},
};

use crate::{
    messages::{Instruction, Report, Start},
    restrictions,
    sandbox::Control,
};

/// The command never holds the person's terminal, so it can neither type into it nor read from it
/// while it is suspended.
pub struct Terminal(OwnedFd);

impl Terminal {
    /// Also returns the master end.
    pub fn open() -> io::Result<(Self, OwnedFd)> {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = openpt(flags)?;
        unlockpt(&master)?;
        Ok((Self(ioctl_tiocgptpeer(&master, flags)?), master))
    }

    /// The command joins this group, so that it has the terminal from its first instruction. The group's
    /// first process has nothing to do, and holds the group open until it is reaped.
    fn new_foreground_group(&self) -> io::Result<i32> {
        let group = Command::new("/bin/sh")
            .args(["-c", ""])
            .env_clear()
            .process_group(0)
            .spawn()?
            .id()
            .cast_signed();
        Ok(tcsetpgrp(&self.0, Pid::from_raw(group)).map(|()| group)?)
    }
}

pub struct Job {
    pid: Pid,
    terminal: Terminal,
}

impl Job {
    /// The inner error is the report for a program that cannot be run.
    pub fn start(
        start: Start,
        mut streams: Vec<OwnedFd>,
        terminal: Terminal,
    ) -> Result<Result<Self, Report>> {
        if let Some(usage) = start.terminal {
            ioctl_tiocsctty(&terminal.0).or_fail("give the command a terminal")?;
            for (stream, _) in
                streams.iter_mut().zip(usage.streams).filter(|(_, is_terminal)| *is_terminal)
            {
                *stream = terminal.0.try_clone().or_fail("give the command a terminal")?;
            }
        }
        let streams = <[OwnedFd; 3]>::try_from(streams)
            .map_err(|_| "they did not arrive")
            .or_fail("pass the standard streams")?;
        let (program, arguments) =
            start.command.split_first().ok_or("it is empty").or_fail("start the command")?;
        // Process 1 is in the background from here on, and must still be able to hand over the terminal.
        SigSet::from(Signal::SIGTTOU).thread_block().or_fail("start the command")?;
        let group = if start.terminal.is_some_and(|usage| usage.foreground) {
            terminal.new_foreground_group().or_fail("give the command a terminal")?
        } else {
            0
        };
        // Landlock holds for one thread and its children, so process 1 stays out of the command's reach.
        let spawn = || {
            restrictions::restrict_files(&start.tree, &streams)?;
            SigSet::empty().thread_set_mask().or_fail("start the command")?;
            let spawn = |command: &mut Command| {
                let [input, output, errors] = streams.each_ref().map(OwnedFd::try_clone);
                let variables = start
                    .environment
                    .iter()
                    .map(|(name, value)| (name, OsStr::from_bytes(value.expose())));
                command
                    .args(arguments)
                    .current_dir(&start.tree.folder)
                    .stdin(input?)
                    .stdout(output?)
                    .stderr(errors?)
                    .process_group(group);
                command.env_clear().envs(variables).spawn()
            };
            // As `execvp` does, this gives a script with no `#!` line to the shell.
            Result::<_>::Ok(spawn(&mut Command::new(program)).or_else(|cause| {
                match Errno::from_io_error(&cause) {
                    Some(Errno::NOEXEC) => spawn(
                        Command::new("/bin/sh").args(["-c", r#"exec "$0" "$@""#]).arg(program),
                    ),
                    _ => Err(cause),
                }
            }))
        };
        let spawned = thread::scope(|scope| scope.spawn(spawn).join())
            .map_err(|_| "a thread failed")
            .or_fail("start the command")??;
        drop(streams);
        let child = match spawned {
            Ok(child) => child,
            Err(cause) => return Ok(Err(not_started(program, &cause))),
        };
        Ok(Ok(Self { pid: Pid::from_raw(child.id().cast_signed()), terminal }))
    }

    /// Returns when the command ends. If the caller goes away first, this process exits.
    pub fn follow(self, control: &Control) -> Result<()> {
        let (pid, instructions) = (self.pid, control.clone());
        thread::spawn(move || {
            while let Ok((instruction, _)) = instructions.receive() {
                let _ = self.obey(instruction);
            }
            std::process::exit(1)
        });
        loop {
            // Process 1 also reaps every orphan.
            let status = match wait(WaitOptions::UNTRACED) {
                Ok(Some((child, status))) if child.as_raw_pid() == pid.as_raw() => status,
                Ok(_) | Err(Errno::INTR) => continue,
                Err(cause) => return Err(cause).or_fail("wait for the command"),
            };
            let report =
                status.stopping_signal().map_or(Report::Ended(status.as_raw()), Report::Stopped);
            control.send(&report, &[]).or_fail("reach `bursar run`")?;
            if !status.stopped() {
                return Ok(());
            }
        }
    }

    fn obey(&self, instruction: Instruction) -> nix::Result<()> {
        let group = getpgid(Some(self.pid)).unwrap_or(self.pid);
        match instruction {
            Instruction::Signal { number, whole_group: true } => {
                killpg(group, Signal::try_from(number)?)
            }
            Instruction::Signal { number, whole_group: false } => {
                kill(self.pid, Signal::try_from(number)?)
            }
            Instruction::Terminate => kill(Pid::from_raw(-1), Signal::SIGTERM),
            Instruction::Continue { foreground } => {
                let _ = tcsetpgrp(&self.terminal.0, if foreground { group } else { Pid::this() });
                killpg(group, Signal::SIGCONT)
            }
        }
    }
}

fn not_started(program: &OsStr, cause: &io::Error) -> Report {
    let error =
        Code::Failed.error(format!("cannot run {} in the sandbox: {cause}", program.display()));
    match cause.kind() {
        io::ErrorKind::NotFound => Report::NotStarted(
            error.hint(
                "if it is installed outside the system's folders, show that folder with --read",
            ),
            127,
        ),
        _ => Report::NotStarted(error, 126),
    }
}
