//! Starts the command from a thread that is not confined.
//!
//! Landlock rules and a seccomp filter belong to a thread, and pass to every process that it
//! starts. They are meant for the runner and not for its command, so this thread is started before
//! they are applied.

use std::{
    ffi::OsStr,
    io,
    os::unix::{ffi::OsStrExt, process::CommandExt},
    process::{Child, Command, Stdio},
    sync::mpsc,
    thread,
};

use bursar_ipc::runner::{Run, RunMode};
use bursar_shared::{Code, Result, error::OrFail};

/// Starts one command, after which its thread ends.
pub struct Spawner {
    command: mpsc::Sender<Command>,
    thread: thread::JoinHandle<Option<io::Result<Child>>>,
}

impl Spawner {
    pub fn start() -> Result<Self> {
        let (command, received) = mpsc::channel::<Command>();
        let thread = thread::Builder::new().spawn(move || Some(received.recv().ok()?.spawn()));
        Ok(Self { command, thread: thread.or_fail("start a thread")? })
    }

    /// The command leads a process group of its own. The error is the system's own message.
    pub fn spawn(self, run: &Run) -> Result<Child> {
        let (program, arguments) =
            run.command.split_first().ok_or_else(|| Code::Failed.error("the command is empty"))?;
        let mut command = Command::new(program);
        let variables =
            run.variables.iter().map(|(name, value)| (name, OsStr::from_bytes(value.expose())));
        command
            .args(arguments)
            .env_clear()
            .envs(variables)
            .current_dir(&run.folder)
            .process_group(0);
        match run.mode {
            RunMode::Task { .. } => {
                command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped())
            }
            RunMode::Pipe { .. } => {
                command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null())
            }
        };
        let spawned = self.command.send(command).ok().and_then(|()| self.thread.join().ok()?);
        let spawned =
            spawned.unwrap_or_else(|| Err(io::Error::other("the thread that starts it has ended")));
        spawned.map_err(|cause| Code::Failed.error(cause.to_string()))
    }
}
