//! The runner's start, and its one run.

use std::{os::unix::net::UnixStream, process::Child, time::Duration};

use bursar_ipc::{
    IpcStream, run_child,
    runner::{Exit, Run, RunMode, RunReport},
};
use bursar_os::{Profile, confinement::apply::confine, process::adopt_orphans};
use bursar_shared::{Result, api::OutputStream, error::OrFail, mask::Masker, secret::SecretBytes};
use nix::{sys::signal::Signal, unistd::Pid};
use tokio::{io::AsyncWriteExt, net::unix::pipe};

use crate::{
    output::{self, MaskedPipe},
    spawner::Spawner,
    waiting,
};

pub fn main(socket: UnixStream) -> Result<()> {
    let spawner = Spawner::start()?;
    confine(Profile::Runner)?;
    run_child(socket, async |ipc| serve(ipc, spawner).await)
}

/// Runs the command without confining anything, for a daemon that is embedded in another program.
pub fn run(socket: UnixStream) -> Result<()> {
    run_child(socket, async |ipc| serve(ipc, Spawner::start()?).await)
}

async fn serve(mut daemon: IpcStream, spawner: Spawner) -> Result<()> {
    let run: Run = daemon.receive().await.or_fail("read the command")?;
    let exit = match &run.mode {
        RunMode::Task { masked, timeout } => {
            run_task(&run, masked, *timeout, spawner, &mut daemon).await
        }
        RunMode::Pipe { input } => run_piped(&run, input, spawner, &mut daemon).await,
    };
    // A daemon that has closed the socket wants no report.
    let _ = daemon.send(&RunReport::Ended(exit)).await;
    Ok(())
}

fn pid_of(command: &Child) -> Pid {
    Pid::from_raw(command.id().cast_signed())
}

async fn run_task(
    run: &Run,
    masked: &[String],
    timeout: Duration,
    spawner: Spawner,
    daemon: &mut IpcStream,
) -> Result<Exit> {
    let secrets: Vec<_> =
        masked.iter().filter_map(|name| run.variables.get(name).cloned()).collect();
    let masker = Masker::new(&secrets)?;
    adopt_orphans()?;
    let mut command = spawner.spawn(run)?;
    let mut pipes = [
        MaskedPipe::new(OutputStream::Stdout, command.stdout.take(), masker.clone()),
        MaskedPipe::new(OutputStream::Stderr, command.stderr.take(), masker),
    ];
    let watch = async {
        let exit = tokio::select! {
            exit = waiting::wait_for(pid_of(&command), None) => exit,
            () = tokio::time::sleep(timeout) => Exit::TimedOut,
            () = daemon.reader.closed() => Exit::Signal(Signal::SIGTERM as u8),
        };
        waiting::end_descendants().await;
        exit
    };
    // The two run side by side, so that a caller who stops reading cannot delay the time limit.
    let (exit, _) = tokio::join!(watch, output::relay(&mut pipes, &mut daemon.writer));
    // If the command was cut short, what is held back may be the first part of a secret.
    if matches!(exit, Exit::Code(..=128)) {
        for pipe in pipes {
            let _ = pipe.flush(&mut daemon.writer).await;
        }
    }
    Ok(exit)
}

async fn run_piped(
    run: &Run,
    input: &SecretBytes,
    spawner: Spawner,
    daemon: &mut IpcStream,
) -> Result<Exit> {
    let mut command = spawner.spawn(run)?;
    let (pid, stdin) = (pid_of(&command), command.stdin.take());
    let finish = async {
        if let Some(Ok(mut stdin)) = stdin.map(|stdin| pipe::Sender::from_owned_fd(stdin.into())) {
            // A command need not read its input. Its exit status decides.
            let _ = stdin.write_all(input.expose()).await;
        }
        waiting::wait_for(pid, Some(pid)).await
    };
    Ok(tokio::select! {
        exit = finish => exit,
        () = daemon.reader.closed() => waiting::kill_group(pid).await,
    })
}
