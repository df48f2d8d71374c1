//! The transport to a daemon on this machine.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::{fd::OwnedFd, unix::net::UnixStream},
    path::Path,
    time::Duration,
};

use nix::{
    sys::socket::{getsockopt, sockopt::PeerCredentials},
    unistd::geteuid,
};

use super::{
    descriptors,
    frame::{Frame, LONGEST_FRAME, SILENCE, lost},
};
use crate::{Code, Result, error::OrFail};

const BUFFER_BYTES: usize = 64 << 10;

pub struct Socket {
    stream: BufReader<Source>,
    /// A frame that a time-out interrupted.
    partial: Frame,
    /// The pages of a list are of about one size, so a long frame is given this much room at once.
    last_length: usize,
}

/// The socket, and the descriptors that have come over it.
struct Source(UnixStream, Vec<OwnedFd>);

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        descriptors::read_with(&self.0, buffer, &mut self.1)
    }
}

impl Socket {
    pub fn take_descriptor(&mut self) -> Option<OwnedFd> {
        self.stream.get_mut().1.pop()
    }

    /// Anything that has been received and not yet read is lost.
    pub fn into_stream(self) -> io::Result<UnixStream> {
        let stream = self.stream.into_inner().0;
        stream.set_read_timeout(None).map(|()| stream)
    }

    /// Checks who is listening before anything is sent.
    pub fn connect(path: &Path, trusted_uid: Option<u32>) -> Result<Self> {
        let socket = path.display();
        let stream = UnixStream::connect(path).map_err(|cause| {
            let hint = match cause.kind() {
                io::ErrorKind::PermissionDenied => {
                    "join the group `bursar`, which `bursar setup` does for you, then log in to the machine again or run `newgrp bursar`"
                }
                _ => "`bursar demo` shows Bursar with nothing to set up, and `bursar setup` sets this machine up. If it is set up, start `bursard`, or name its socket with --socket or BURSAR_SOCKET",
            };
            Code::Unreachable
                .error(format!("cannot reach the daemon at {socket}: {cause}"))
                .hint(hint)
        })?;
        let peer =
            getsockopt(&stream, PeerCredentials).or_fail("identify the socket's owner")?.uid();
        if ![Some(0), Some(geteuid().as_raw()), trusted_uid].contains(&Some(peer)) {
            return Err(Code::Forbidden
                .error(format!("{socket} is served by uid {peer}, which is neither root nor you; nothing was sent"))
                .hint(format!("if that is the daemon's user, pass --trust-uid {peer} or set BURSAR_TRUST_UID")));
        }
        stream.set_write_timeout(Some(SILENCE)).map_err(lost)?;
        Ok(Self {
            stream: BufReader::with_capacity(BUFFER_BYTES, Source(stream, Vec::new())),
            partial: Frame::default(),
            last_length: 0,
        })
    }

    pub fn send(&mut self, mut frame: Frame) -> Result<()> {
        frame.push(b'\n');
        match self.stream.get_mut().0.write_all(&frame) {
            // A daemon that refuses a connection says why and closes; the next read finds the
            // reason.
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.map_err(lost),
        }
    }

    /// Reads until the frame ends, or is `length` bytes long.
    fn read_up_to(&mut self, length: usize) -> io::Result<usize> {
        let room = length.saturating_sub(self.partial.len());
        self.stream.by_ref().take(room as u64).read_until(b'\n', &mut self.partial)
    }

    pub fn receive(&mut self, wait: Option<Duration>) -> Result<Option<Frame>> {
        self.stream.get_ref().0.set_read_timeout(wait).map_err(lost)?;
        let mut read = self.read_up_to(BUFFER_BYTES);
        if read.is_ok() && self.partial.len() >= BUFFER_BYTES && !self.partial.ends_with(b"\n") {
            let likely_rest = self.last_length.saturating_sub(self.partial.len());
            self.partial.reserve(likely_rest + BUFFER_BYTES);
            read = self.read_up_to(LONGEST_FRAME);
        }
        match read {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(cause) => Err(lost(cause)),
            Ok(_) if !self.partial.ends_with(b"\n") => Err(lost("it closed the socket")),
            Ok(_) => {
                self.last_length = self.partial.len();
                Ok(Some(std::mem::take(&mut self.partial)))
            }
        }
    }
}
