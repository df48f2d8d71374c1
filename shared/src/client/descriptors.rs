//! Messages that carry open files or sockets, over a Unix socket.
//!
//! A message is one byte, to which the descriptors are attached, then a length and JSON.

use std::{
    io::{self, IoSlice, IoSliceMut, Read},
    mem::MaybeUninit,
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::net::UnixStream,
    },
};

use rustix::{
    io::retry_on_intr,
    net::{
        RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
    },
};
use serde::{Serialize, de::DeserializeOwned};

/// The most descriptors that one message carries.
pub const MOST: usize = 32;
const SPACE: usize = rustix::cmsg_space!(ScmRights(MOST));
const LONGEST_MESSAGE: u32 = 64 << 20;

/// Writes some of `bytes` with the descriptors attached, and returns how many it wrote.
pub fn write_with(
    socket: impl AsFd,
    bytes: &[u8],
    descriptors: &[BorrowedFd],
) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); SPACE];
    let mut ancillary = SendAncillaryBuffer::new(&mut space);
    if !descriptors.is_empty() && !ancillary.push(SendAncillaryMessage::ScmRights(descriptors)) {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let bytes = [IoSlice::new(bytes)];
    Ok(retry_on_intr(|| sendmsg(&socket, &bytes, &mut ancillary, SendFlags::NOSIGNAL))?)
}

/// Reads as `read` does, and adds any descriptors that came with the bytes to `descriptors`. Some
/// are lost if this process has too many files open.
pub fn read_with(
    socket: impl AsFd,
    buffer: &mut [u8],
    descriptors: &mut Vec<OwnedFd>,
) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); SPACE];
    let (mut ancillary, mut buffer) =
        (RecvAncillaryBuffer::new(&mut space), [IoSliceMut::new(buffer)]);
    let received =
        retry_on_intr(|| recvmsg(&socket, &mut buffer, &mut ancillary, RecvFlags::CMSG_CLOEXEC))?;
    for message in ancillary.drain() {
        if let RecvAncillaryMessage::ScmRights(passed) = message {
            descriptors.extend(passed);
        }
    }
    Ok(received.bytes)
}

pub fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let json = serde_json::to_vec(message)?;
    Ok([&b"+"[..], &(json.len() as u32).to_be_bytes(), &json].concat())
}

/// Only one thread at a time may send on a socket.
pub fn send(
    socket: &UnixStream,
    message: &impl Serialize,
    descriptors: &[BorrowedFd],
) -> io::Result<()> {
    let bytes = encode(message)?;
    let mut sent = write_with(socket, &bytes, descriptors)?;
    while sent < bytes.len() {
        sent += write_with(socket, &bytes[sent..], &[])?;
    }
    Ok(())
}

/// Fails once the other side has closed the socket.
pub fn receive<T: DeserializeOwned>(mut socket: &UnixStream) -> io::Result<(T, Vec<OwnedFd>)> {
    let (mut descriptors, mut length) = (Vec::new(), [0; 4]);
    read_with(socket, &mut [0], &mut descriptors)?;
    socket.read_exact(&mut length)?;
    let mut json = vec![0; u32::from_be_bytes(length).min(LONGEST_MESSAGE) as usize];
    socket.read_exact(&mut json)?;
    // The parser's own message may quote a secret.
    let message = serde_json::from_slice(&json).map_err(|_| io::ErrorKind::InvalidData)?;
    Ok((message, descriptors))
}
