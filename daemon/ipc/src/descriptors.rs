//! Passing open sockets over a socket.

use std::{
    io::{self, IoSlice, IoSliceMut},
    mem::MaybeUninit,
    os::fd::{AsFd, OwnedFd},
};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use tokio::io::Interest;

use crate::stream::{IpcReader, IpcWriter};

/// Room for the most descriptors that one message carries, which is two.
const SPACE: usize = rustix::cmsg_space!(ScmRights(2));

pub async fn send(writer: &IpcWriter, descriptors: &[OwnedFd]) -> io::Result<()> {
    let (socket, borrowed) =
        (writer.socket(), descriptors.iter().map(AsFd::as_fd).collect::<Vec<_>>());
    let attempt = || {
        let mut space = [MaybeUninit::uninit(); SPACE];
        let mut ancillary = SendAncillaryBuffer::new(&mut space);
        ancillary.push(SendAncillaryMessage::ScmRights(&borrowed));
        Ok(sendmsg(socket, &[IoSlice::new(b"+")], &mut ancillary, SendFlags::NOSIGNAL)?)
    };
    socket.async_io(Interest::WRITABLE, attempt).await.map(drop)
}

/// Fails once the other side has closed the socket. Returns fewer descriptors than were sent if
/// this process has too many files open.
pub async fn receive(reader: &IpcReader) -> io::Result<Vec<OwnedFd>> {
    let socket = reader.socket();
    let attempt = || {
        let mut space = [MaybeUninit::uninit(); SPACE];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        if recvmsg(
            socket,
            &mut [IoSliceMut::new(&mut [0])],
            &mut ancillary,
            RecvFlags::CMSG_CLOEXEC,
        )?
        .bytes
            == 0
        {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let passed = ancillary.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(passed) => Some(passed.collect()),
            _ => None,
        });
        Ok(passed.unwrap_or_default())
    };
    socket.async_io(Interest::READABLE, attempt).await
}
