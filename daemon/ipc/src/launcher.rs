//! Starting and stopping a child, from the key holder's side.
//!
//! The key holder starts no process itself, because the child would inherit its seccomp filter. For
//! each child it passes the launcher two sockets: one that becomes the child's standard input, and
//! one on which it sends a [`Launch`] and receives [`LauncherReport`]s. When the second is closed,
//! the launcher ends and reaps the child.

use std::{fmt, io, os::fd::OwnedFd};

use bursar_os::Account;
use bursar_shared::{Code, Result, error::OrFail, escape::visible, secret::SecretText};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::task::JoinHandle;

use crate::{
    descriptors,
    stream::{IpcReader, IpcStream, IpcWriter},
};

/// A kind of child.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChildKind {
    Gateway,
    Proxy,
    Sender,
    /// The runner of a task.
    Task,
    /// The runner of a notification or anchor command.
    Command,
}

impl ChildKind {
    pub const ALL: [Self; 5] =
        [Self::Gateway, Self::Proxy, Self::Sender, Self::Task, Self::Command];

    /// The name that `ps` and the log show.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Gateway => "gateway",
            Self::Proxy => "proxy",
            Self::Sender => "sender",
            Self::Task => "task",
            Self::Command => "command",
        }
    }
}

impl fmt::Display for ChildKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Launch {
    pub kind: ChildKind,
    /// The uid and gid to change to. `None` keeps the daemon's privileges, which only a
    /// [`ChildKind::Command`] may do.
    pub user: Option<(u32, u32)>,
    /// The child's whole environment.
    pub variables: Vec<(String, SecretText)>,
}

impl Launch {
    pub fn new(kind: ChildKind, account: &Account) -> Self {
        Self {
            kind,
            user: Some((account.uid.as_raw(), account.gid.as_raw())),
            variables: Vec::new(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub enum LauncherReport {
    /// A line of the child's standard error.
    Log(String),
    /// The last report. The error says why the child could not start, or how it failed.
    Ended(Result<(), String>),
}

/// The key holder's socket to the launcher.
pub struct Launcher(IpcStream);

pub struct Child {
    pub ipc: IpcStream,
    /// Dropping it asks the launcher to end the child.
    control: IpcWriter,
    ending: JoinHandle<Result<(), String>>,
}

const LAUNCHER_GONE: &str =
    "the launcher has ended, so no child can start until the daemon is restarted";

impl Launcher {
    /// Must be called inside the async runtime.
    pub fn new(socket: impl Into<OwnedFd>) -> Result<Self> {
        IpcStream::new(socket).map(Self).or_fail("reach the launcher")
    }

    /// A child that cannot start closes its socket, and [`Child::stop`] then says why.
    pub async fn start(&self, launch: &Launch) -> Result<Child> {
        let starting = format!("start the {}", launch.kind);
        let (ipc, for_child) = IpcStream::pair().or_fail(&starting)?;
        let (mut control, for_launcher) = IpcStream::pair().or_fail(&starting)?;
        match descriptors::send(&self.0.writer, &[for_launcher, for_child]).await {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
                Err(LAUNCHER_GONE).or_fail(&starting)?
            }
            passed => passed.or_fail(&starting)?,
        }
        control.send(launch).await.or_fail(&starting)?;
        let ending = tokio::spawn(log_reports(launch.kind, control.reader));
        Ok(Child { ipc, control: control.writer, ending })
    }

    /// Starts a child, sends it one request, and stops it once it has replied.
    pub async fn ask<T: DeserializeOwned>(
        &self,
        launch: &Launch,
        request: &impl Serialize,
    ) -> Result<T> {
        let mut child = self.start(launch).await?;
        // Ignore a failed send. If the child has already failed, that is reported below.
        let _ = child.ipc.send(request).await;
        let reply = child.ipc.receive().await;
        let ending = child.stop().await;
        reply.map_err(|cause| {
            let cause = ending.err().unwrap_or_else(|| cause.to_string());
            Code::Unreachable.error(format!("the daemon's {} gave no answer: {cause}", launch.kind))
        })
    }

    /// Returns only if the launcher ends, with a warning that says so.
    pub async fn ended(&self) -> &'static str {
        while descriptors::receive(&self.0.reader).await.is_ok() {}
        LAUNCHER_GONE
    }
}

impl Child {
    /// Closes the child's socket, and waits until it has ended. Dropping a child ends it too.
    pub async fn stop(self) -> Result<(), String> {
        drop((self.ipc, self.control));
        self.ending.await.unwrap_or_else(|cause| Err(cause.to_string()))
    }
}

async fn log_reports(kind: ChildKind, mut reports: IpcReader) -> Result<(), String> {
    let mut last_line = None;
    loop {
        match reports.receive().await.map_err(|_| "the launcher gave no report")? {
            LauncherReport::Log(line) => {
                tracing::warn!("{kind}: {}", last_line.insert(visible(&line).into_owned()))
            }
            LauncherReport::Ended(ending) => {
                return ending.map_err(|status| last_line.unwrap_or(status));
            }
        }
    }
}
