//! Copies checkpoints out of the vault, to a file and to a command. Each has a task of its own, so
//! neither can hold up the writer or the other.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
    process::Stdio,
    sync::Arc,
    time::Duration,
};

use bursar_shared::{Result, checkpoint::Checkpoint};
use nix::{
    fcntl::OFlag,
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use tokio::{
    io::AsyncWriteExt,
    process::{Child, Command},
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::checkpoints;
use crate::engine::Engine;

const POLL: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(5);
const COMMAND_TIME: Duration = Duration::from_mins(1);
/// How long a stopping daemon waits for its last checkpoint to get out.
const FAREWELL: Duration = Duration::from_secs(5);
/// How much of the file's end an unseal compares: about 170 checkpoints.
const RECENT_BYTES: u64 = 64 << 10;

enum Anchor {
    File(PathBuf),
    Command(String, Vec<String>),
}

pub struct Anchors {
    tasks: JoinSet<()>,
    finishing: CancellationToken,
}

impl Anchors {
    pub fn start(engine: &Arc<Engine>) -> Self {
        let settings = &engine.env.config.audit;
        let command = settings.anchor_command.split_first();
        let command = command.map(|(program, rest)| Anchor::Command(program.clone(), rest.into()));
        let finishing = CancellationToken::new();
        let anchors = settings.anchor_file().map(Anchor::File).into_iter().chain(command);
        let tasks =
            anchors.map(|anchor| anchor.follow(engine.clone(), finishing.clone())).collect();
        Self { tasks, finishing }
    }

    /// What does not get out now is stored, and goes out after the next unseal.
    pub async fn finish(self) {
        self.finishing.cancel();
        let _ = timeout(FAREWELL, self.tasks.join_all()).await;
    }
}

impl Anchor {
    async fn follow(self, engine: Arc<Engine>, finishing: CancellationToken) {
        let (mut delivered, mut pause) = (None, POLL);
        loop {
            let is_last = finishing.is_cancelled();
            let newest = engine.memory().chain.checkpoint().cloned();
            if let Some(checkpoint) = newest.filter(|newest| Some(newest) != delivered.as_ref()) {
                let outcome = self.deliver(&checkpoint).await;
                (delivered, pause) = match outcome {
                    Ok(()) => (Some(checkpoint), POLL),
                    Err(_) => (delivered, LONGEST_PAUSE.min(pause * 2)),
                };
                self.report(&engine, outcome);
            }
            if is_last {
                return;
            }
            finishing.run_until_cancelled(sleep(pause)).await;
        }
    }

    async fn deliver(&self, checkpoint: &Checkpoint) -> io::Result<()> {
        let line = serde_json::to_string(checkpoint)? + "\n";
        match self {
            Self::File(path) => {
                let path = path.clone();
                spawn_blocking(move || append(&path, &line)).await?
            }
            Self::Command(program, arguments) => run(program, arguments, &line).await,
        }
    }

    fn report(&self, engine: &Engine, outcome: io::Result<()>) {
        let key = if matches!(self, Self::File(_)) { "anchor_file" } else { "anchor_command" };
        let mut faults = engine.env.faults.lock();
        match outcome {
            Ok(()) if faults.remove(key).is_some() => tracing::info!("audit.{key} works again"),
            Ok(()) => {}
            Err(cause) => {
                let fault = format!("checkpoints are not reaching audit.{key}: {cause}");
                if faults.insert(key, fault.clone()).is_none() {
                    tracing::warn!("{fault}");
                }
            }
        }
    }
}

/// The folder may be another user's, so a link is not followed and a named pipe is not waited for.
fn open(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
    let file = options.read(true).mode(0o600).custom_flags(flags.bits()).open(path)?;
    match file.metadata()?.is_file() {
        true => Ok(file),
        false => Err(io::Error::other("it is not a regular file")),
    }
}

fn last_bytes(file: &File, most: u64) -> io::Result<Vec<u8>> {
    let length = file.metadata()?.len();
    let mut bytes = vec![0; length.min(most) as usize];
    file.read_exact_at(&mut bytes, length.saturating_sub(most))?;
    Ok(bytes)
}

fn append(path: &Path, line: &str) -> io::Result<()> {
    let mut file = open(path, OpenOptions::new().append(true).create(true))?;
    let end = last_bytes(&file, line.len() as u64)?;
    if end != line.as_bytes() {
        // A line that a crash cut short must not swallow this one.
        let lead = if end.last().is_some_and(|byte| *byte != b'\n') { "\n" } else { "" };
        file.write_all(format!("{lead}{line}").as_bytes())?;
    }
    file.sync_all()
}

/// A command that is given up on is ended with all that it started.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        // There is an id only until the child has been reaped, so it cannot be another's by now.
        if let Some(id) = self.0.id() {
            let _ = killpg(Pid::from_raw(id.cast_signed()), Signal::SIGKILL);
        }
    }
}

/// Its output is dropped, since that of `git push` may hold a URL with a token.
async fn run(program: &str, arguments: &[String], line: &str) -> io::Result<()> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut running = Running(command.process_group(0).spawn()?);
    if let Some(mut input) = running.0.stdin.take() {
        // A command that ends without reading is judged by its status.
        let _ = input.write_all(line.as_bytes()).await;
    }
    let status = timeout(COMMAND_TIME, running.0.wait())
        .await
        .map_err(|_| io::Error::other("it did not end within a minute"))??;
    if status.success() { Ok(()) } else { Err(io::Error::other(format!("it ended with {status}"))) }
}

/// Holds a vault that was just unsealed against the newest checkpoints in its anchor file, so that
/// a rollback raises an alarm without anyone asking.
pub async fn compare_recent(engine: &Arc<Engine>) -> Result<()> {
    let Some(path) = engine.env.config.audit.anchor_file() else { return Ok(()) };
    let read =
        spawn_blocking(move || last_bytes(&open(&path, &mut OpenOptions::new())?, RECENT_BYTES));
    // A file that cannot be read cannot be appended to either, which is reported.
    let Ok(Ok(bytes)) = read.await else { return Ok(()) };
    let authentic = engine.peek(engine.env.origin("audit.compare"), move |call| {
        let key = call.db.keys()?.checkpoint_key().public();
        let lines = bytes.split(|byte| *byte == b'\n');
        let found = lines.filter_map(|line| serde_json::from_slice::<Checkpoint>(line).ok());
        Ok(found.filter(|checkpoint| checkpoint.check(&key).is_ok()).collect())
    });
    let anchored = authentic.await?;
    engine.chore("audit.compare", |call| checkpoints::compare(call, anchored).map(drop)).await
}
