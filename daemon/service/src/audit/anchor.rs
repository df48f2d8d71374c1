//! Copies checkpoints out of the vault, to a file and to a command. Each has a task of its own, so
//! neither can hold up the writer or the other.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use bursar_config::CommandConfig;
use bursar_ipc::Launcher;
use bursar_model::{Action, Topic};
use bursar_shared::{Result, checkpoint::Checkpoint, methods::MethodId};
use nix::fcntl::OFlag;
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::checkpoints;
use crate::{commands, state::Engine};

const POLL: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(5);
const COMMAND_TIMEOUT: Duration = Duration::from_mins(1);
/// How long a stopping daemon waits for its last checkpoint to be delivered.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);
/// How much of the file's end an unseal compares: about 170 checkpoints.
const RECENT_BYTES: u64 = 64 << 10;

enum Anchor {
    File(PathBuf),
    Command(CommandConfig),
}

pub struct Anchors {
    tasks: JoinSet<()>,
    finishing: CancellationToken,
}

impl Anchors {
    pub fn start(engine: &Arc<Engine>) -> Self {
        let running = engine.services.config();
        let config = &running.audit;
        let command = config.anchor_command().cloned().map(Anchor::Command);
        let finishing = CancellationToken::new();
        let anchors = config.anchor_file().map(Anchor::File).into_iter().chain(command);
        let tasks =
            anchors.map(|anchor| anchor.follow(engine.clone(), finishing.clone())).collect();
        Self { tasks, finishing }
    }

    /// Makes a last attempt at delivery. An undelivered checkpoint stays stored, and is sent after
    /// the next unseal.
    pub async fn finish(self) {
        self.finishing.cancel();
        let _ = timeout(SHUTDOWN_TIMEOUT, self.tasks.join_all()).await;
    }
}

impl Anchor {
    async fn follow(self, engine: Arc<Engine>, finishing: CancellationToken) {
        let (mut delivered, mut pause) = (None, POLL);
        loop {
            let is_last = finishing.is_cancelled();
            let newest = engine.state().chain.checkpoint().cloned();
            if let Some(checkpoint) = newest.filter(|newest| Some(newest) != delivered.as_ref()) {
                let outcome = self.deliver(&engine, &checkpoint).await;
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

    async fn deliver(&self, engine: &Engine, checkpoint: &Checkpoint) -> io::Result<()> {
        let line = serde_json::to_string(checkpoint)? + "\n";
        match self {
            Self::File(path) => {
                let path = path.clone();
                spawn_blocking(move || append(&path, &line)).await?
            }
            Self::Command(command) => run(&engine.services.launcher, command, line).await,
        }
    }

    fn report(&self, engine: &Engine, outcome: io::Result<()>) {
        let (topic, key) = match self {
            Self::File(_) => (Topic::AnchorFile, "anchor_file"),
            Self::Command(_) => (Topic::AnchorCommand, "anchor_command"),
        };
        let warnings = &engine.env.warnings;
        match outcome {
            Ok(()) if warnings.clear(topic) => tracing::info!("audit.{key} works again"),
            Ok(()) => {}
            Err(cause) => {
                let fault = format!("checkpoints are not reaching audit.{key}: {cause}");
                if warnings.set(topic, fault.clone()) {
                    tracing::warn!("{fault}");
                }
            }
        }
    }
}

/// The folder may belong to another user, so this neither follows a symlink nor blocks on a FIFO.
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
        // If a crash cut the previous line short, start a new line so that this one stays readable.
        let lead = if end.last().is_some_and(|byte| *byte != b'\n') { "\n" } else { "" };
        file.write_all(format!("{lead}{line}").as_bytes())?;
    }
    file.sync_all()
}

/// Compares a newly unsealed vault with the newest checkpoints in its anchor file, so that a
/// rollback raises an alarm automatically.
pub async fn compare_recent(engine: &Arc<Engine>) -> Result<()> {
    let Some(path) = engine.services.config().audit.anchor_file() else { return Ok(()) };
    let read =
        spawn_blocking(move || last_bytes(&open(&path, &mut OpenOptions::new())?, RECENT_BYTES));
    // Appending to an unreadable file fails too, and that failure is reported.
    let Ok(Ok(bytes)) = read.await else { return Ok(()) };
    let authentic = engine.read_unrecorded(
        engine.env.origin(Action::Method(MethodId::AuditCompare)),
        move |call| {
            let key = call.db.keys()?.checkpoint_key().public();
            let lines = bytes.split(|byte| *byte == b'\n');
            let found = lines.filter_map(|line| serde_json::from_slice::<Checkpoint>(line).ok());
            Ok(found.filter(|checkpoint| checkpoint.check(&key).is_ok()).collect())
        },
    );
    let anchored = authentic.await?;
    engine
        .write_internal(Action::Method(MethodId::AuditCompare), |call| {
            checkpoints::compare(call, anchored).map(drop)
        })
        .await
}

async fn run(launcher: &Launcher, command: &CommandConfig, line: String) -> io::Result<()> {
    let ended =
        timeout(COMMAND_TIMEOUT, commands::pipe(launcher, command, line.into_bytes().into())).await;
    let status = ended
        .map_err(|_| io::Error::other("it did not end within a minute"))?
        .map_err(io::Error::other)?;
    if status.success() { Ok(()) } else { Err(io::Error::other(format!("it ended with {status}"))) }
}
