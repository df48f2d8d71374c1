//! The caller's handle on a sandbox.

use std::{
    io::{self, Read, Write},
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

    /// Receives what [`Sandbox::start`] sends.
    pub(crate) fn receive_start(&self) -> io::Result<(Start, Vec<OwnedFd>)> {
        let ((mut start, lengths), passed) = self.receive::<(Start, Vec<usize>)>()?;
        for (file, length) in start.files.iter_mut().zip(lengths) {
            let mut content = vec![0; length];
            (&self.0.0).read_exact(&mut content)?;
            file.content = content.into();
        }
        Ok((start, passed))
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

/// A sandbox whose namespaces are being made, while its caller does other work.
pub struct StartingSandbox(Helper);

impl StartingSandbox {
    /// Call this before anyone is asked to approve, so that a machine which cannot confine a command
    /// says so first.
    pub fn ready(self) -> Result<Sandbox> {
        let control = self.0.1.clone();
        match control.receive().map(|(report, mut passed)| (report, passed.pop())) {
            Ok((Report::Ready, Some(terminal))) => {
                Ok(Sandbox { control, terminal, _helper: self.0 })
            }
            Ok((Report::Failed(error), _)) => Err(error),
            _ => Err(Code::Failed.error("cannot make the sandbox: its first process ended")),
        }
    }
}

impl Sandbox {
    /// Call it on a thread that outlives the sandbox, which ends with that thread.
    pub fn create() -> Result<StartingSandbox> {
        let (ours, theirs) = UnixStream::pair().or_fail("make the sandbox")?;
        let child = helper(NAMESPACES)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn();
        Ok(StartingSandbox(Helper(child.or_fail("make the sandbox")?, Control::new(ours))))
    }

    /// The files' contents follow the message as they are. As JSON, the bundles of certificates
    /// would take a fifth of the time of a start.
    pub fn start(&self, start: &Start, passed: &[BorrowedFd]) -> Result<()> {
        let (mut socket, _turn) = (&self.control.0.0, self.control.0.1.lock());
        let lengths: Vec<_> = start.files.iter().map(|file| file.content.expose().len()).collect();
        descriptors::send(socket, &(start, lengths), passed)
            .and_then(|()| {
                start.files.iter().try_for_each(|file| socket.write_all(file.content.expose()))
            })
            .or_fail("start the command in the sandbox")
    }
}
