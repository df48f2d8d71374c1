//! The caller's handle on a sandbox.

use std::{
    io,
    net::Shutdown,
    os::{
        fd::{BorrowedFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
};

use bursar_shared::{Code, Result, client::descriptors, error::OrFail};
use serde::{Serialize, de::DeserializeOwned};

use crate::messages::{Report, Start};

/// The names under which this executable acts as the sandbox's two helpers.
pub const NAMESPACES: &str = "bursar-sandbox";
pub const INIT: &str = "bursar-init";

/// One end of the socket between the caller and the sandbox. Any thread may send on it.
#[derive(Clone)]
pub struct Control(Arc<(UnixStream, Mutex<()>)>);

impl Control {
    pub(crate) fn new(socket: UnixStream) -> Self {
        Self(Arc::new((socket, Mutex::new(()))))
    }

    pub fn send(&self, message: &impl Serialize, passed: &[BorrowedFd]) -> io::Result<()> {
        let _turn = self.0.1.lock();
        descriptors::send(&self.0.0, message, passed)
    }

    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<OwnedFd>)> {
        descriptors::receive(&self.0.0)
    }
}

/// Dropping it kills every process inside, and waits until they are gone.
pub struct Sandbox {
    pub control: Control,
    /// The master end of the sandbox's own terminal.
    pub terminal: OwnedFd,
    _helper: Helper,
}

struct Helper(Child, Control);

impl Drop for Helper {
    fn drop(&mut self) {
        let _ = self.1.0.0.shutdown(Shutdown::Both);
        let _ = self.0.wait();
    }
}

/// This program again, under one of the helpers' names.
pub(crate) fn helper(name: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0(name).env_clear();
    command
}

impl Sandbox {
    /// Makes the namespaces, so that a machine which cannot confine a command says so before anyone
    /// is asked to approve. Call it on a thread that outlives the sandbox, which ends with that thread.
    pub fn create() -> Result<Self> {
        let (ours, theirs) = UnixStream::pair().or_fail("make the sandbox")?;
        let child = helper(NAMESPACES)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn();
        let control = Control::new(ours);
        let helper = Helper(child.or_fail("make the sandbox")?, control.clone());
        match control.receive().map(|(report, mut passed)| (report, passed.pop())) {
            Ok((Report::Ready, Some(terminal))) => Ok(Self { control, terminal, _helper: helper }),
            Ok((Report::Failed(error), _)) => Err(error),
            _ => Err(Code::Failed.error("cannot make the sandbox: its first process ended")),
        }
    }

    pub fn start(&self, start: &Start, passed: &[BorrowedFd]) -> Result<()> {
        self.control.send(start, passed).or_fail("start the command in the sandbox")
    }
}
