//! The launcher: it starts, ends and reaps every child. It keeps the daemon's privileges so that
//! each child can change its user, and it is never sent a key, a share or a value.

use std::{
    io,
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::Stdio,
    thread,
    time::Duration,
};

use bursar_ipc::{
    ChildKind, IpcStream, IpcWriter, Launch, LauncherReport, descriptors, ignore_hang_ups,
    run_child,
};
use bursar_shared::{Result, error::OrFail};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::{Child, ChildStderr, Command},
    time::timeout,
};

use super::command::child_command;

pub const LAUNCHER: &str = "launcher";
/// How long a child has to end by itself once its socket is closed.
const GRACE: Duration = Duration::from_secs(2);
const LOG_LINE_BYTES: u64 = 1_024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Process,
    /// The daemon runs inside another program, whose executable may not be able to act as a child.
    Embedded,
}

/// Starts the launcher, and returns the socket to it. The launcher ends when that socket closes.
pub fn start_process() -> Result<UnixStream> {
    let (ours, theirs) = UnixStream::pair().or_fail("start the launcher")?;
    child_command(LAUNCHER, None, theirs.into())
        .stderr(Stdio::null())
        .spawn()
        .or_fail("start the launcher")?;
    Ok(ours)
}

/// As [`start_process`], for a daemon that is embedded in another program.
pub fn start_thread() -> Result<UnixStream> {
    let (ours, theirs) = UnixStream::pair().or_fail("start the launcher")?;
    let run = move || run_child(theirs, async |ipc| serve(ipc, Mode::Embedded).await);
    thread::Builder::new().spawn(run).or_fail("start the launcher")?;
    Ok(ours)
}

pub fn main(socket: UnixStream) -> Result<()> {
    run_child(socket, async |ipc| {
        ignore_hang_ups()?;
        serve(ipc, Mode::Process).await
    })
}

/// Runs on one thread, since the kernel ties a child's parent-death signal to the thread that
/// started it.
async fn serve(key_holder: IpcStream, mode: Mode) -> Result<()> {
    while let Ok(passed) = descriptors::receive(&key_holder.reader).await {
        if let Ok([control, socket]) = <[OwnedFd; 2]>::try_from(passed) {
            tokio::spawn(launch(control, socket, mode));
        }
    }
    Ok(())
}

async fn launch(control: OwnedFd, socket: OwnedFd, mode: Mode) -> io::Result<()> {
    let mut control = IpcStream::new(control)?;
    let launch: Launch = control.receive().await?;
    let ending = match (mode, launch.kind) {
        (Mode::Embedded, ChildKind::Sender) => run_on_thread(bursar_sender::run, socket).await,
        (Mode::Embedded, ChildKind::Command) if launch.user.is_none() => {
            run_on_thread(bursar_runner::run, socket).await
        }
        _ => run_process(&launch, socket, &mut control).await,
    };
    control.send(&LauncherReport::Ended(ending.map_err(|cause| cause.to_string()))).await
}

async fn run_on_thread(child: fn(UnixStream) -> Result<()>, socket: OwnedFd) -> io::Result<()> {
    tokio::task::spawn_blocking(move || child(socket.into())).await?.map_err(io::Error::other)
}

async fn run_process(launch: &Launch, socket: OwnedFd, control: &mut IpcStream) -> io::Result<()> {
    let variables = launch.variables.iter().map(|(name, value)| (name, value.expose()));
    let mut child = Command::from(child_command(launch.kind.name(), launch.user, socket))
        .envs(variables)
        .spawn()?;
    let stderr = child.stderr.take();
    let ending = async {
        control.reader.closed().await;
        // A runner is never killed, since it must first end its command.
        if matches!(launch.kind, ChildKind::Task | ChildKind::Command) {
            wait(&mut child).await
        } else {
            end(&mut child).await
        }
    };
    tokio::join!(ending, report_log(stderr, &mut control.writer)).0
}

/// Kills a child that does not end by itself in time.
pub async fn end(child: &mut Child) -> io::Result<()> {
    if timeout(GRACE, child.wait()).await.is_err() {
        child.start_kill()?;
    }
    wait(child).await
}

async fn wait(child: &mut Child) -> io::Result<()> {
    let status = child.wait().await?;
    if status.success() { Ok(()) } else { Err(io::Error::other(status.to_string())) }
}

async fn report_log(stderr: Option<ChildStderr>, key_holder: &mut IpcWriter) -> Option<()> {
    let (mut stderr, mut line) = (BufReader::new(stderr?), Vec::new());
    while let Ok(1..) = (&mut stderr).take(LOG_LINE_BYTES).read_until(b'\n', &mut line).await {
        key_holder
            .send(&LauncherReport::Log(String::from_utf8_lossy(&line).trim_end().into()))
            .await
            .ok()?;
        line.clear();
    }
    None
}
