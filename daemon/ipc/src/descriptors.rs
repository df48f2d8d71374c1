//! Passing open sockets over a socket.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
};

use bursar_shared::client::descriptors::{read_with, write_with};
use tokio::{io::Interest, net::UnixStream};

use crate::stream::{IpcReader, IpcWriter};

/// The descriptors travel with a single space, which JSON allows before any text.
pub async fn send(writer: &IpcWriter, descriptors: &[OwnedFd]) -> io::Result<()> {
    let (socket, borrowed) =
        (writer.socket(), descriptors.iter().map(AsFd::as_fd).collect::<Vec<_>>());
    socket.async_io(Interest::WRITABLE, || write_with(socket, b" ", &borrowed)).await.map(drop)
}

/// Fails once the other side has closed the socket. Returns fewer descriptors than were sent if
/// this process has too many files open.
pub async fn receive(reader: &IpcReader) -> io::Result<Vec<OwnedFd>> {
    receive_on(reader.socket()).await
}

pub async fn receive_on(socket: &UnixStream) -> io::Result<Vec<OwnedFd>> {
    let mut descriptors = Vec::new();
    match socket
        .async_io(Interest::READABLE, || read_with(socket, &mut [0], &mut descriptors))
        .await?
    {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(descriptors),
    }
}
