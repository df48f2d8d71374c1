//! Unprivileged children of the daemon, for the work that a root process must not do.
//!
//! A child is this same executable under the name [`CHILD`]. It starts with no environment and a
//! socket to the daemon as its standard input, and gives up its privileges before it reads anything.

use std::{
    io::{self, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream as BlockingStream,
    },
    process::{ExitCode, ExitStatus, Stdio},
    time::{Duration, Instant},
};

use bursar_shared::{Code, Result, error::OrFail, escape::visible};
use nix::{
    sys::signal::{Signal, kill},
    unistd::{Gid, Pid, Uid},
};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    net::UnixStream,
    process::{Child, ChildStderr, Command},
    signal::unix::{SignalKind, signal},
};
use tokio_util::sync::CancellationToken;

pub use super::account::Account;
use super::linux;
use crate::{broker, gateway};

/// The name under which the executable acts as a child.
pub const CHILD: &str = "bursard-child";

/// Every kind of child.
const ROLES: &[Role] = &[broker::proxy::ROLE, broker::tasks::ROLE, gateway::front::ROLE];

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// Also how long a child must have run for its next restart to be prompt again.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How long a child has to end by itself once its socket is closed.
const GRACE: Duration = Duration::from_secs(2);
const LOG_LINE_BYTES: u64 = 1_024;

/// A kind of child. It must be listed in `ROLES`.
#[derive(Clone, Copy)]
pub struct Role {
    /// As `ps` and the log show it.
    pub name: &'static str,
    /// Runs in the child, unprivileged, with its end of the socket. It should return once that closes.
    pub main: fn(BlockingStream) -> Result<()>,
}

/// Starts one child, with its output on pipes, and returns it with the daemon's end of its socket.
///
/// Never call it on the blocking pool: the kernel ties the child's life to the thread that starts it.
pub fn start(role: Role, account: &Account) -> io::Result<(Child, UnixStream)> {
    let (ours, theirs) = BlockingStream::pair()?;
    ours.set_nonblocking(true)?;
    let child = Command::new(linux::OWN_EXECUTABLE)
        .arg0(CHILD)
        .args([role.name, &account.uid.to_string(), &account.gid.to_string()])
        .env_clear()
        .current_dir("/")
        .stdin(OwnedFd::from(theirs))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    Ok((child, UnixStream::from_std(ours)?))
}

/// Keeps one child running until `stop`, and passes on each SIGHUP that the daemon gets.
///
/// `attend` talks to one run of the child. It must return when the socket closes, and its return
/// ends the child. One that fails is started again after a pause that grows. What the child writes
/// to standard error goes to the daemon's log.
pub async fn supervise(
    role: Role,
    account: &Account,
    stop: &CancellationToken,
    mut attend: impl AsyncFnMut(UnixStream),
) {
    let mut pause = FIRST_PAUSE;
    loop {
        let started = Instant::now();
        let ending = run_once(role, account, stop, &mut attend).await;
        if stop.is_cancelled() {
            return;
        }
        let as_asked = ending.as_ref().is_ok_and(ExitStatus::success);
        if as_asked || started.elapsed() >= LONGEST_PAUSE {
            pause = FIRST_PAUSE;
        }
        let name = role.name;
        match ending {
            Ok(_) if as_asked => tracing::info!("the {name} starts afresh"),
            Ok(status) => tracing::warn!("the {name} ended ({status}); next try in {pause:?}"),
            Err(cause) => tracing::warn!("cannot run the {name}: {cause}; next try in {pause:?}"),
        }
        if stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_none() {
            return;
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

async fn run_once(
    role: Role,
    account: &Account,
    stop: &CancellationToken,
    attend: &mut impl AsyncFnMut(UnixStream),
) -> io::Result<ExitStatus> {
    let mut hang_ups = signal(SignalKind::hangup())?;
    let (mut child, socket) = start(role, account)?;
    let logging = child.stderr.take().map(|stderr| tokio::spawn(log(role, stderr)));
    let pid = child.id().map(|id| Pid::from_raw(id.cast_signed()));
    let pass_on = async {
        while hang_ups.recv().await.is_some() {
            let _ = pid.map(|pid| kill(pid, Signal::SIGHUP));
        }
    };
    // The child is not waited for meanwhile, so its pid cannot become another process's.
    tokio::select! {
        () = attend(socket) => {}
        () = pass_on => {}
        () = stop.cancelled() => {}
    }
    if tokio::time::timeout(GRACE, child.wait()).await.is_err() {
        child.start_kill()?;
    }
    let status = child.wait().await?;
    if let Some(logging) = logging {
        let _ = tokio::time::timeout(GRACE, logging).await;
    }
    Ok(status)
}

async fn log(role: Role, stderr: ChildStderr) {
    let (mut stderr, mut line) = (BufReader::new(stderr), Vec::new());
    while let Ok(1..) = (&mut stderr).take(LOG_LINE_BYTES).read_until(b'\n', &mut line).await {
        tracing::warn!("{}: {}", role.name, visible(String::from_utf8_lossy(&line).trim_end()));
        line.clear();
    }
}

/// The entry point of every child.
pub fn main() -> ExitCode {
    let Err(error) = enter() else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "{}", error.message);
    ExitCode::FAILURE
}

fn enter() -> Result<()> {
    let word = |index| std::env::args_os().nth(index)?.into_string().ok();
    let id = |index| word(index)?.parse::<u32>().ok();
    let role = ROLES.iter().find(|role| word(1).as_deref() == Some(role.name));
    let (Some(role), Some(uid @ 1..), Some(gid)) = (role, id(2), id(3)) else {
        return Err(Code::Usage.error(format!("only the daemon starts {CHILD}")));
    };
    // Away from the daemon's terminal, whose keys and signals are not the child's.
    nix::unistd::setsid().or_fail("leave the daemon's session")?;
    linux::close_inherited()?;
    linux::give_up_privileges(Uid::from_raw(uid), Gid::from_raw(gid))?;
    linux::harden()?;
    // After the change of user, which would undo it. Had the daemon gone already, the socket is closed.
    linux::die_with_parent(true)?;
    let socket = io::stdin().as_fd().try_clone_to_owned().or_fail("take the daemon's socket")?;
    (role.main)(socket.into())
}
