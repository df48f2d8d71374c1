//! A task's two output streams, with its secrets masked.

use std::{io, os::fd::OwnedFd};

use bursar_ipc::{IpcWriter, runner::RunReport};
use bursar_shared::{api::OutputStream, mask::Masker};
use tokio::{io::AsyncReadExt, net::unix::pipe};

pub struct MaskedPipe {
    stream: OutputStream,
    /// `None` once the stream has ended.
    source: Option<pipe::Receiver>,
    masker: Masker,
    chunk: Vec<u8>,
}

impl MaskedPipe {
    pub fn new(stream: OutputStream, source: Option<impl Into<OwnedFd>>, masker: Masker) -> Self {
        let source = source.and_then(|source| pipe::Receiver::from_owned_fd(source.into()).ok());
        Self { stream, source, masker, chunk: vec![0; 64 << 10] }
    }

    /// `None` once the stream has ended. Nothing is lost if this is cancelled.
    async fn next(&mut self) -> Option<(OutputStream, Vec<u8>)> {
        let (count, mut masked) =
            (self.source.as_mut()?.read(&mut self.chunk).await.unwrap_or(0), Vec::new());
        self.source.take_if(|_| count == 0);
        self.masker.feed(&self.chunk[..count], &mut masked);
        Some((self.stream, masked))
    }

    /// Reports what the masker has held back because it might have been the start of a secret.
    pub async fn flush(mut self, daemon: &mut IpcWriter) -> io::Result<()> {
        let mut masked = Vec::new();
        self.masker.finish(&mut masked);
        report(daemon, (self.stream, masked)).await
    }
}

async fn report(
    daemon: &mut IpcWriter,
    (stream, masked): (OutputStream, Vec<u8>),
) -> io::Result<()> {
    if masked.is_empty() {
        Ok(())
    } else {
        daemon.send(&RunReport::Output { stream, data: masked.into() }).await
    }
}

/// Reports both streams as they come, until both have ended. If the daemon has gone they are still
/// read, so that a command can write while it cleans up.
pub async fn relay([stdout, stderr]: &mut [MaskedPipe; 2], daemon: &mut IpcWriter) {
    let mut is_heard = true;
    loop {
        let output = tokio::select! {
            Some(output) = stdout.next() => output,
            Some(output) = stderr.next() => output,
            else => return,
        };
        is_heard = is_heard && report(daemon, output).await.is_ok();
    }
}
