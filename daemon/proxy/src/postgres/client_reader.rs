//! Watches what a client sends during its session, for a decoy and for the message that ends it.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bursar_shared::mask::Detector;
use tokio::io::{AsyncRead, ReadBuf};

const TERMINATE: [u8; 5] = *b"X\0\0\0\x04";

/// A read fails in place of returning the bytes that complete a decoy.
pub struct ClientReader<R> {
    source: R,
    decoys: Option<Detector>,
    last_bytes: [u8; TERMINATE.len()],
    /// The index of the decoy that the client has sent.
    pub decoy: Option<usize>,
}

impl<R> ClientReader<R> {
    pub fn new(source: R, decoys: Option<Detector>) -> Self {
        Self { source, decoys, last_bytes: Default::default(), decoy: None }
    }

    pub fn ended_with_terminate(&self) -> bool {
        self.last_bytes == TERMINATE
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for ClientReader<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.source).poll_read(cx, buffer))?;
        let chunk = &buffer.filled()[start..];
        if let Some(index) = self.decoys.as_mut().and_then(|decoys| decoys.feed(chunk)) {
            self.decoy = Some(index);
            buffer.set_filled(start);
            return Poll::Ready(Err(io::ErrorKind::PermissionDenied.into()));
        }
        let count = chunk.len().min(TERMINATE.len());
        self.last_bytes.rotate_left(count);
        self.last_bytes[TERMINATE.len() - count..].copy_from_slice(&chunk[chunk.len() - count..]);
        Poll::Ready(Ok(()))
    }
}
