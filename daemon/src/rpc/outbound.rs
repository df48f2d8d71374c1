//! The sending half of a connection.

use std::io;

use bursar_shared::{api::Event, limits};
use tokio::{io::AsyncWriteExt, net::unix::OwnedWriteHalf};

use super::message;

pub struct Outbound {
    stream: OwnedWriteHalf,
    broken: bool,
}

impl Outbound {
    pub fn new(stream: OwnedWriteHalf) -> Self {
        Self { stream, broken: false }
    }

    /// A peer that does not read holds up its own task alone, and not for ever.
    pub async fn send(&mut self, frames: &[u8]) -> io::Result<()> {
        if !self.broken {
            let sent =
                tokio::time::timeout(limits::UNFINISHED_FRAME, self.stream.write_all(frames)).await;
            self.broken = !matches!(sent, Ok(Ok(())));
        }
        if self.broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

/// Where a long call says how far it has come, if its caller asked to be told.
pub struct Progress<'a>(pub(super) Option<&'a mut Outbound>);

impl Progress<'_> {
    pub fn unwatched() -> Self {
        Self(None)
    }

    pub async fn report(&mut self, done: u64, total: u64) {
        // The work goes on without its watcher.
        let _ = self.tell(&Event::Progress { done, total: total.max(done) }).await;
    }

    /// Fails once the watcher has gone.
    pub async fn tell(&mut self, event: &Event) -> io::Result<()> {
        let Some(outbound) = &mut self.0 else { return Ok(()) };
        let mut frame = Vec::new();
        message::write_event(&mut frame, event);
        outbound.send(&frame).await
    }
}
