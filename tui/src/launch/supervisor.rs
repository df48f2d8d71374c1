//! Stays beside a command: forwards signals, restarts or stops it on news from the vault, and ends as it does.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    os::unix::process::ExitStatusExt,
    process::{Child, ExitCode, ExitStatus},
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{Error, Result, api::Fetched, error::OrFail, mask::Masker};
use nix::{
    sys::{
        signal::{SigSet, Signal, Signal::*, kill, killpg},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::Pid,
};

use super::{
    Environment, Wanted,
    family::Family,
    shim::through_shim,
    streams::{Pumps, Terminal},
};
use crate::project::VariableName;

/// How long a command has between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(10);
/// SIGKILL is repeated for what forks meanwhile, but not for ever: a process of another user ignores it.
const KILLS: u32 = 50;
const BETWEEN_KILLS: Duration = Duration::from_millis(20);

pub enum News {
    /// With whether the kernel sent it, as it does for a key such as Ctrl-C.
    Signal(Signal, bool),
    Changed(Fetched),
    /// The agent may no longer have the secrets.
    Withdrawn(Error),
}

/// `watch` is called once signals are blocked, so that a thread that it starts has them blocked too.
pub fn supervise(
    words: &[OsString],
    wanted: &BTreeMap<VariableName, Wanted>,
    mut fetched: Fetched,
    mask: bool,
    watch: impl FnOnce(Sender<News>),
) -> Result<ExitStatus> {
    let (sender, news) = mpsc::channel();
    forward_signals(sender.clone()).or_fail("handle signals")?;
    watch(sender);
    let family = Family::adopt()?;
    let terminal =
        mask.then(Terminal::open).transpose().or_fail("open a terminal for the command")?.flatten();
    // Earlier values stay masked: the command may print a log that holds one.
    let mut secrets = Vec::new();
    loop {
        let environment = Environment::new(wanted, &fetched)?;
        secrets.extend(environment.secrets.iter().cloned());
        let mut command =
            through_shim(words, terminal.as_ref().map(|terminal| terminal.path.as_path()));
        environment.apply(&mut command);
        let masker = mask.then(|| Masker::new(&secrets)).transpose()?;
        let pumps = masker
            .map(|masker| Pumps::attach(&mut command, &masker, terminal.as_ref()))
            .transpose()
            .or_fail("capture the command's output")?;
        let child = command.spawn().or_fail("start the command")?;
        drop(command);

        let ending = attend(child, &family, &news, terminal.as_ref());
        pumps.into_iter().for_each(Pumps::finish);
        match ending? {
            (_, Some(News::Changed(newer))) => fetched = newer,
            (_, Some(News::Withdrawn(error))) => {
                return Err(error.within("the command was stopped"));
            }
            (status, _) => return Ok(status),
        }
    }
}

fn forward_signals(news: Sender<News>) -> nix::Result<()> {
    let signals = SigSet::from_iter([
        SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCHLD,
    ]);
    signals.thread_block()?;
    let arrivals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    thread::spawn(move || {
        while let Ok(Some(arrival)) = arrivals.read_signal()
            && let Ok(signal) = Signal::try_from(arrival.ssi_signo.cast_signed())
            && news.send(News::Signal(signal, arrival.ssi_code == nix::libc::SI_KERNEL)).is_ok()
        {
        }
    });
    Ok(())
}

/// Returns how the command ended, and the news for which it was stopped, if any.
fn attend(
    mut child: Child,
    family: &Family,
    news: &Receiver<News>,
    terminal: Option<&Terminal>,
) -> Result<(ExitStatus, Option<News>)> {
    let pid = Pid::from_raw(child.id().cast_signed());
    // On a terminal of its own, the command leads a process group, and all of it is meant.
    let send =
        |signal| terminal.and_then(|_| killpg(pid, signal).ok()).or_else(|| kill(pid, signal).ok());
    let (mut reason, mut deadline, mut told_to_end) = (None, None::<Instant>, false);
    let mut kills = 0;
    loop {
        let ended = child.try_wait().or_fail("wait for the command")?;
        family.reap_all_but(pid);
        // What the command started holds the secrets too, so news from the vault is for all of it.
        let is_over = || reason.is_none() || kills >= KILLS || family.has_ended();
        if let Some(status) = ended.filter(|_| is_over()) {
            return Ok((
                status,
                reason.filter(|reason| !(told_to_end && matches!(reason, News::Changed(_)))),
            ));
        }
        let wait = deadline
            .map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()));
        match news.recv_timeout(wait) {
            Ok(News::Signal(SIGCHLD, _)) => {}
            Ok(News::Signal(SIGWINCH, _)) if terminal.is_some() => {
                terminal.into_iter().for_each(Terminal::follow_size)
            }
            Ok(News::Signal(signal, from_kernel)) => {
                told_to_end |= reason.is_some() && matches!(signal, SIGINT | SIGTERM);
                // A command that shares our terminal has had this one from the terminal already.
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
                    family.signal(SIGTERM);
                    deadline = Some(Instant::now() + GRACE);
                }
            }
            Err(_) => {
                family.signal(SIGKILL);
                (kills, deadline) = (kills + 1, Some(Instant::now() + BETWEEN_KILLS));
            }
        }
    }
}

/// Dies of the signal that killed the command, so that whoever waits sees what they would have seen.
pub fn end_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or(1) as u8);
    };
    // This process holds the secrets, so it must leave no core dump of its own.
    let _ = nix::sys::prctl::set_dumpable(false);
    let _ = signal_hook::low_level::emulate_default_handler(signal);
    ExitCode::from(128u8.wrapping_add(signal as u8))
}
