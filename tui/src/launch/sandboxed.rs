//! Supervises a command in a sandbox: passes on signals and connections, stops when it stops,
//! restarts or ends it on events from the vault, and returns its status.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs::File,
    io,
    net::TcpListener,
    os::{
        fd::{AsFd, OwnedFd},
        unix::process::ExitStatusExt,
    },
    process::ExitStatus,
    sync::{
        Arc,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use bursar_sandbox::{Control, Destination, Instruction, Layout, Network, Report, Sandbox, Start};
use bursar_shared::{Code, Result, api::Fetched, error::OrFail, mask::Masker, secret::SecretBytes};
use nix::{
    sys::signal::{
        SigSet,
        Signal::{self, *},
        killpg, raise,
    },
    unistd::getpgrp,
};

use super::{
    environment::{Environment, VariableSource},
    streams::OutputCopiers,
    supervisor::{GRACE, SupervisorEvent, forward_signals},
    terminal_relay::{KEYBOARD_CHECK, TerminalRelay},
};
use crate::{present::Output, project::VariableName};

/// Takes a connection that the command has made.
pub type Connect = Arc<dyn Fn(Destination, OwnedFd) + Send + Sync>;

pub struct SandboxedCommand {
    pub words: Vec<OsString>,
    pub layout: Layout,
    pub network: Network,
    pub listeners: Vec<TcpListener>,
    pub files: Vec<bursar_sandbox::File>,
    /// The variables that do not come from `sources`.
    pub variables: BTreeMap<OsString, SecretBytes>,
    pub sources: BTreeMap<VariableName, VariableSource>,
    pub mask: bool,
    pub connect: Connect,
    pub out: Output,
}

enum Ending {
    Status(ExitStatus),
    Restart(Fetched),
}

impl SandboxedCommand {
    /// `watch` is called after signals are blocked, so that the threads that it starts inherit the mask.
    pub fn supervise(
        &self,
        sandbox: Sandbox,
        mut fetched: Fetched,
        watch: impl FnOnce(Sender<SupervisorEvent>),
    ) -> Result<ExitStatus> {
        let (sender, events) = mpsc::channel();
        forward_signals(sender.clone(), &[SIGTSTP]).or_fail("handle signals")?;
        watch(sender.clone());
        // Earlier values stay masked, because the command may print a log that holds one.
        let (mut first, mut masked) = (Some(sandbox), Vec::new());
        loop {
            let environment = Environment::for_sandbox(&self.sources, &fetched)?;
            masked.extend(environment.secrets.iter().filter(|_| self.mask).cloned());
            let (sandbox, protections) = (
                first.take().map_or_else(|| Sandbox::create()?.ready(), Ok)?,
                self.layout.protections(),
            );
            let start = Start {
                tree: self.layout.tree(&protections),
                files: self.files.iter().chain(&environment.sandbox_files).cloned().collect(),
                network: self.network.clone(),
                command: self.words.clone(),
                environment: self
                    .variables
                    .clone()
                    .into_iter()
                    .chain(
                        environment.variables.into_iter().map(|(name, value)| (name.into(), value)),
                    )
                    .collect(),
                terminal: None,
            };
            let ending = self.run_once(sandbox, start, &Masker::new(&masked)?, &sender, &events);
            protections.set_aside_new_files().iter().for_each(|message| self.out.message(message));
            match ending? {
                Ending::Status(status) => return Ok(status),
                Ending::Restart(newer) => fetched = newer,
            }
        }
    }

    /// When this returns, no process of the sandbox is left, and its output has been written.
    fn run_once(
        &self,
        sandbox: Sandbox,
        start: Start,
        masker: &Masker,
        sender: &Sender<SupervisorEvent>,
        events: &Receiver<SupervisorEvent>,
    ) -> Result<Ending> {
        let mut terminal =
            TerminalRelay::new(&sandbox.terminal).or_fail("give the command a terminal")?;
        let (copiers, streams) =
            self.streams(terminal.as_ref(), masker).or_fail("pass on the command's output")?;
        let passed: Vec<_> =
            streams.iter().map(AsFd::as_fd).chain(self.listeners.iter().map(AsFd::as_fd)).collect();
        sandbox.start(
            &Start { terminal: terminal.as_mut().map(TerminalRelay::usage), ..start },
            &passed,
        )?;
        drop(streams);
        let (control, connect, reports) =
            (sandbox.control.clone(), self.connect.clone(), sender.clone());
        let reader = thread::spawn(move || {
            reports.send(SupervisorEvent::Sandbox(read_reports(&control, &connect, &reports)))
        });

        let mut job = Job { control: &sandbox.control, terminal, was_told_to_stop: false };
        let (report, reason) = job.wait(events);
        let terminal = job.terminal;
        drop(sandbox);
        drop(reader.join());
        copiers.finish();
        match (terminal, &report) {
            (Some(terminal), Some(Report::Ended(status))) => {
                terminal.finish(ExitStatus::from_raw(*status))
            }
            (terminal, _) => drop(terminal),
        }
        match (report, reason) {
            (_, Some(SupervisorEvent::AccessEnded(error) | SupervisorEvent::RunEnded(error))) => {
                Err(super::supervisor::stopped_by(error))
            }
            (report, Some(SupervisorEvent::SecretsChanged(newer))) => {
                // The reader's last report must not be taken for one of the next sandbox.
                let others: Vec<_> = events
                    .try_iter()
                    .filter(|event| {
                        report.is_some() || !matches!(event, SupervisorEvent::Sandbox(_))
                    })
                    .collect();
                others.into_iter().for_each(|event| _ = sender.send(event));
                Ok(Ending::Restart(newer))
            }
            (Some(Report::Ended(status)), _) => Ok(Ending::Status(ExitStatus::from_raw(status))),
            (Some(Report::NotStarted(error, code)), _) => {
                self.out.error(&error);
                Ok(Ending::Status(ExitStatus::from_raw(i32::from(code) << 8)))
            }
            (Some(Report::Failed(error)), _) => Err(error),
            _ => Err(Code::Failed.error("the sandbox ended before its command did")),
        }
    }

    /// The command's standard streams. The sandbox replaces each that is a terminal with its own.
    fn streams(
        &self,
        terminal: Option<&TerminalRelay>,
        masker: &Masker,
    ) -> io::Result<(OutputCopiers, [OwnedFd; 3])> {
        let mut copiers = OutputCopiers::new()?;
        if let Some(terminal) = terminal {
            copiers.copy(
                terminal.master.try_clone()?,
                terminal.real.try_clone()?.into(),
                masker,
            )?;
        }
        let own = |stream: &dyn AsFd| match io::IsTerminal::is_terminal(&stream.as_fd()) {
            true => File::open("/dev/null").map(OwnedFd::from),
            false => stream.as_fd().try_clone_to_owned(),
        };
        let (input, mut outputs) = (own(&io::stdin())?, [own(&io::stdout())?, own(&io::stderr())?]);
        if self.mask {
            outputs = copiers.pipes_to(outputs, masker)?;
        }
        let [output, errors] = outputs;
        Ok((copiers, [input, output, errors]))
    }
}

/// Passes on connections and stops, and returns the last report.
fn read_reports(
    control: &Control,
    connect: &Connect,
    events: &Sender<SupervisorEvent>,
) -> Option<Report> {
    loop {
        match control.receive().ok()? {
            (Report::Connection(destination), passed) => {
                passed.into_iter().for_each(|socket| connect(destination.clone(), socket))
            }
            (stopped @ Report::Stopped(_), _) => {
                events.send(SupervisorEvent::Sandbox(Some(stopped))).ok()?
            }
            (last, _) => return Some(last),
        }
    }
}

struct Job<'a> {
    control: &'a Control,
    terminal: Option<TerminalRelay>,
    was_told_to_stop: bool,
}

impl Job<'_> {
    fn tell(&self, instruction: Instruction) {
        // A sandbox that has ended says so in its own report.
        let _ = self.control.send(&instruction, &[]);
    }

    /// Returns the sandbox's last report, and the event for which the command was stopped, if any.
    fn wait(
        &mut self,
        events: &Receiver<SupervisorEvent>,
    ) -> (Option<Report>, Option<SupervisorEvent>) {
        let (mut reason, mut deadline) = (None, None::<Instant>);
        loop {
            let is_waiting =
                self.terminal.as_ref().is_some_and(TerminalRelay::is_waiting_for_keyboard);
            let wait = deadline
                .map_or(if is_waiting { KEYBOARD_CHECK } else { Duration::MAX }, |deadline| {
                    deadline.saturating_duration_since(Instant::now())
                });
            match events.recv_timeout(wait) {
                Ok(SupervisorEvent::Sandbox(Some(Report::Stopped(signal)))) => {
                    self.follow_stop(Signal::try_from(signal).unwrap_or(SIGTSTP))
                }
                Ok(SupervisorEvent::Sandbox(last)) => return (last, reason),
                Ok(SupervisorEvent::Signal { signal: SIGCHLD, .. }) => {}
                Ok(SupervisorEvent::Signal { signal: SIGWINCH, .. })
                    if let Some(terminal) = &self.terminal =>
                {
                    terminal.follow_size()
                }
                Ok(SupervisorEvent::Signal { signal, from_kernel }) => {
                    self.was_told_to_stop |= signal == SIGTSTP;
                    // A person who interrupts a restart wants the command to end.
                    reason.take_if(|reason| {
                        matches!(
                            (reason, signal),
                            (SupervisorEvent::SecretsChanged(_), SIGINT | SIGTERM)
                        )
                    });
                    self.tell(Instruction::Signal {
                        number: signal as i32,
                        whole_group: from_kernel || signal == SIGTSTP,
                    });
                }
                Ok(ended @ SupervisorEvent::RunEnded(_)) => return (None, Some(ended)),
                Ok(from_vault) => {
                    if reason.replace(from_vault).is_none() {
                        self.tell(Instruction::Terminate);
                        deadline = Some(Instant::now() + GRACE);
                    }
                }
                Err(RecvTimeoutError::Timeout) if deadline.is_none() => {
                    if self.terminal.as_mut().is_some_and(|terminal| {
                        terminal.should_take_keyboard() && terminal.resume()
                    }) {
                        self.tell(Instruction::Continue { foreground: true });
                    }
                }
                Err(_) => return (None, reason),
            }
        }
    }

    /// Stops this process as the command has stopped, so that the person's shell sees a stopped job.
    fn follow_stop(&mut self, signal: Signal) {
        let was_told = std::mem::take(&mut self.was_told_to_stop);
        let needs_terminal = matches!(signal, SIGTTIN | SIGTTOU);
        match &mut self.terminal {
            Some(terminal) if needs_terminal && terminal.is_in_foreground() => {
                terminal.is_wanted = true
            }
            Some(terminal) => {
                // The rest of a pipeline has not seen the key that stopped the command.
                if terminal.suspend() && !was_told {
                    let _ = killpg(getpgrp(), SIGTSTP);
                }
                stop_self(if needs_terminal { signal } else { SIGTSTP });
            }
            None if was_told => stop_self(SIGTSTP),
            // With no terminal there is no shell to continue this process, and it must stay able to
            // end the run.
            None => return,
        }
        let foreground = self.terminal.as_mut().is_some_and(TerminalRelay::resume);
        self.tell(Instruction::Continue { foreground });
        if needs_terminal && !foreground {
            // An orphaned job cannot be stopped, and would otherwise go round at full speed.
            thread::sleep(Duration::from_millis(100));
        }
    }
}

/// Returns once this process has been continued.
fn stop_self(signal: Signal) {
    let Ok(mask) = SigSet::thread_get_mask() else { return };
    let _ = SigSet::from(signal)
        .thread_block()
        .and_then(|()| raise(signal))
        .and_then(|()| SigSet::from(signal).thread_unblock());
    let _ = mask.thread_set_mask();
}
