//! What the caller and the sandbox's first process tell each other.

use std::{ffi::OsString, net::SocketAddr, path::PathBuf};

use bursar_shared::{Error, api::HostPort, handover::Handover, secret::SecretBytes};
use serde::{Deserialize, Serialize};

/// Inside the sandbox, the folder that holds what Bursar provides.
pub const RUNTIME_FOLDER: &str = "/run/bursar";
pub const PROGRAM_FOLDER: &str = "/run/bursar/bin";
pub const DAEMON_SOCKET: &str = "/run/bursar/bursar.sock";
pub const SSH_AGENT_SOCKET: &str = "/run/bursar/ssh-agent.sock";

/// The first message to the sandbox. It comes with the command's three standard streams, and then a
/// listener for each published port.
#[derive(Serialize, Deserialize)]
pub struct Start {
    pub tree: Tree,
    pub files: Vec<File>,
    pub network: Network,
    pub command: Vec<OsString>,
    pub environment: Vec<(OsString, SecretBytes)>,
    pub terminal: Option<TerminalUse>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Tree {
    pub folder: PathBuf,
    /// A later mount goes over an earlier one.
    pub mounts: Vec<Mount>,
    /// Each link's path, and what it points to.
    pub links: Vec<(PathBuf, PathBuf)>,
    pub protections: Vec<(OsString, Protection)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Mount {
    /// The host's file or folder, or `None` for an empty folder in memory.
    pub source: Option<PathBuf>,
    pub target: PathBuf,
    pub writable: bool,
}

/// From the weakest to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Protection {
    /// The folder cannot be renamed, which would move what is protected in it out of the way.
    Pinned,
    ReadOnly,
    /// It appears to be empty.
    Hidden,
}

/// A file that exists only inside the sandbox.
#[derive(Clone, Serialize, Deserialize)]
pub struct File {
    pub path: PathBuf,
    /// It is sent after the message.
    #[serde(skip, default = "nothing")]
    pub content: SecretBytes,
    /// Whether it takes the place of one of the system's files. It is left out if there is none.
    pub replaces: bool,
}

fn nothing() -> SecretBytes {
    Vec::new().into()
}

impl File {
    pub fn new(path: impl Into<PathBuf>, content: impl Into<Vec<u8>>) -> Self {
        Self { path: path.into(), content: content.into().into(), replaces: false }
    }

    pub fn replacing(path: impl Into<PathBuf>, content: impl Into<Vec<u8>>) -> Self {
        Self { replaces: true, ..Self::new(path, content) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Network {
    /// The hosts that the run names, which may have unusual ports.
    pub hosts: Vec<HostPort>,
    /// The address in the routes' base URLs.
    pub base_url: Option<SocketAddr>,
    /// For each listener that comes with [`Start`], the port inside that it leads to.
    pub published: Vec<u16>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct TerminalUse {
    /// Which of the standard streams are the sandbox's own terminal.
    pub streams: [bool; 3],
    /// If false, the command is given the terminal only once it tries to use it.
    pub foreground: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Instruction {
    Signal {
        number: i32,
        whole_group: bool,
    },
    /// Asks every process in the sandbox to end.
    Terminate,
    /// Lets a stopped command go on, and gives it the terminal if `foreground` is set.
    Continue {
        foreground: bool,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    /// The namespaces exist. It comes with the master end of the sandbox's terminal.
    Ready,
    Failed(Error),
    /// It comes with the connection.
    Connection(Destination),
    /// The command could not be started, and a shell would give this exit code.
    NotStarted(Error, u8),
    /// This signal has stopped the command.
    Stopped(i32),
    /// The command's status, as `wait` gives it.
    Ended(i32),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Destination {
    Proxy(Handover),
    Daemon,
    SshAgent,
}
