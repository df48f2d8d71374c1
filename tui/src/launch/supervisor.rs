//! Supervises a command: forwards signals, restarts or stops it on events from the vault, and exits
//! as it does.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    process::{Child, ExitStatus},
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::{Duration, Instant},
};

use bursar_sandbox::Report;
use bursar_shared::{Code, Error, Result, api::Fetched, error::OrFail, mask::Masker};
use nix::{
    sys::{
        signal::{
            SigSet,
            Signal::{self, *},
            kill, killpg,
        },
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::Pid,
};

use super::{
    descendants::Descendants,
    environment::{Environment, VariableSource},
    secret_folder::SecretFolder,
    shim::through_shim,
    streams::{OutputCopiers, PseudoTerminal},
    terminal_relay::{KEYBOARD_CHECK, TerminalRelay},
};
use crate::project::VariableName;

/// How long a command has between SIGTERM and SIGKILL.
pub const GRACE: Duration = Duration::from_secs(10);
/// SIGKILL is repeated to catch processes that fork meanwhile. The repeats are limited, because
/// another user's process cannot be killed.
const KILL_ATTEMPTS: u32 = 50;
const BETWEEN_KILLS: Duration = Duration::from_millis(20);

/// The error for a command that was stopped. Its login was good when it began, so a refusal of that
/// login now is no typing mistake.
pub fn stopped_by(cause: Error) -> Error {
    let error = cause.within("the command was stopped");
    match error.code {
        Code::Unauthorized => error.hint(
            "the agent may have been suspended; run `bursar`, and look at Alarms and at Agents",
        ),
        _ => error,
    }
}

pub enum SupervisorEvent {
    /// `from_kernel` is set for a signal that the kernel sent, as it does for a key such as Ctrl-C.
    Signal {
        signal: Signal,
        from_kernel: bool,
    },
    SecretsChanged(Fetched),
    /// The agent has lost its access to the secrets.
    AccessEnded(Error),
    /// An operator or an alarm has ended the run.
    RunEnded(Error),
    /// `None` if the sandbox ended without a report.
    Sandbox(Option<Report>),
}

/// Runs the command to its end. `watch` is called after signals are blocked, so that the threads
/// that it starts inherit the mask.
pub fn supervise(
    words: &[OsString],
    sources: &BTreeMap<VariableName, VariableSource>,
    mut fetched: Fetched,
    mask: bool,
    watch: impl FnOnce(Sender<SupervisorEvent>),
) -> Result<ExitStatus> {
    let folder = sources
        .values()
        .any(VariableSource::is_file)
        .then(SecretFolder::create)
        .transpose()?
        .flatten();
    let (sender, events) = mpsc::channel();
    forward_signals(sender.clone(), &[]).or_fail("handle signals")?;
    watch(sender);
    let descendants = Descendants::track()?;

    // Earlier values stay masked, because the command may print a log that holds one.
    let mut secrets = Vec::new();
    loop {
        let environment =
            Environment::new(sources, &fetched, folder.as_ref().map(SecretFolder::path))?;
        let mut terminal = mask
            .then(PseudoTerminal::open)
            .transpose()
            .or_fail("open a terminal for the command")?
            .flatten();
        secrets.extend(environment.secrets.iter().cloned());
        let mut command =
            through_shim(words, terminal.as_ref().map(|terminal| terminal.path.as_path()));
        environment.apply(&mut command);
        let masker = mask.then(|| Masker::new(&secrets)).transpose()?;
        let copiers = masker
            .map(|masker| OutputCopiers::attach(&mut command, &masker, terminal.as_mut()))
            .transpose()
            .or_fail("capture the command's output")?;
        let child = command.spawn().or_fail("start the command")?;
        drop(command);

        let mut relay = terminal.map(|terminal| terminal.relay);
        let ending = wait_for_command(child, &descendants, &events, relay.as_mut());
        copiers.into_iter().for_each(OutputCopiers::finish);
        match ending? {
            (_, Some(SupervisorEvent::SecretsChanged(newer))) => fetched = newer,
            (_, Some(SupervisorEvent::AccessEnded(error) | SupervisorEvent::RunEnded(error))) => {
                return Err(stopped_by(error));
            }
            (status, _) => {
                relay.into_iter().for_each(|relay| relay.finish(status));
                return Ok(status);
            }
        }
    }
}

/// Blocks the usual signals and `more`, and sends an event for each that another process sends.
pub fn forward_signals(events: Sender<SupervisorEvent>, more: &[Signal]) -> nix::Result<()> {
    let signals = SigSet::from_iter(
        [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCHLD]
            .iter()
            .chain(more)
            .copied(),
    );
    signals.thread_block()?;
    let arrivals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    thread::spawn(move || {
        while let Ok(Some(arrival)) = arrivals.read_signal()
            && let Ok(signal) = Signal::try_from(arrival.ssi_signo.cast_signed())
            && let from_kernel = arrival.ssi_code == nix::libc::SI_KERNEL
            && (arrival.ssi_pid == std::process::id()
                || events.send(SupervisorEvent::Signal { signal, from_kernel }).is_ok())
        {}
    });
    Ok(())
}

/// Waits for the command. Returns its exit status, and the event for which it was stopped, if any.
fn wait_for_command(
    mut child: Child,
    descendants: &Descendants,
    events: &Receiver<SupervisorEvent>,
    mut terminal: Option<&mut TerminalRelay>,
) -> Result<(ExitStatus, Option<SupervisorEvent>)> {
    let pid = Pid::from_raw(child.id().cast_signed());
    // On a pseudo-terminal the shim leads a process group, so the whole group is signalled.
    let is_group = terminal.is_some();
    let send = |signal| {
        is_group.then(|| killpg(pid, signal).ok()).flatten().or_else(|| kill(pid, signal).ok())
    };
    let (mut reason, mut deadline, mut told_to_end) = (None, None::<Instant>, false);
    let mut kills = 0;
    loop {
        let ended = child.try_wait().or_fail("wait for the command")?;
        descendants.reap_all_but(pid);
        // The command's descendants hold the secrets too, so after an event from the vault they
        // must all end.
        let is_over = || reason.is_none() || kills >= KILL_ATTEMPTS || descendants.has_ended();
        if let Some(status) = ended.filter(|_| is_over()) {
            return Ok((
                status,
                reason.filter(|reason| {
                    !(told_to_end && matches!(reason, SupervisorEvent::SecretsChanged(_)))
                }),
            ));
        }
        let is_waiting = terminal.as_deref().is_some_and(TerminalRelay::is_waiting_for_keyboard);
        let wait = deadline
            .map_or(if is_waiting { KEYBOARD_CHECK } else { Duration::MAX }, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            });
        match events.recv_timeout(wait) {
            Ok(SupervisorEvent::Signal { signal: SIGCHLD, .. }) => {}
            Ok(SupervisorEvent::Signal { signal: SIGWINCH, .. }) if terminal.is_some() => {
                terminal.as_deref().into_iter().for_each(TerminalRelay::follow_size)
            }
            Ok(SupervisorEvent::Signal { signal, from_kernel }) => {
                told_to_end |= reason.is_some() && matches!(signal, SIGINT | SIGTERM);
                // A command that shares this process's terminal has already received this signal
                // from it.
                if ended.is_none()
                    && !(from_kernel
                        && terminal.is_none()
                        && matches!(signal, SIGINT | SIGQUIT | SIGWINCH))
                {
                    send(signal);
                }
            }
            Ok(from_vault) => {
                if reason.replace(from_vault).is_none() {
                    descendants.signal(SIGTERM);
                    deadline = Some(Instant::now() + GRACE);
                }
            }
            Err(mpsc::RecvTimeoutError::Timeout) if deadline.is_none() => {
                terminal.iter_mut().for_each(|terminal| _ = terminal.resume());
            }
            Err(_) => {
                descendants.signal(SIGKILL);
                (kills, deadline) = (kills + 1, Some(Instant::now() + BETWEEN_KILLS));
            }
        }
    }
}
