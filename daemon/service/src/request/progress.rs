//! The events that a long call sends to its caller before its reply.

use std::io;

use bursar_shared::api::Event;
use futures_util::future::BoxFuture;

/// The connection that a call came in on.
pub trait EventSink: Send {
    fn send_event<'a>(&'a mut self, event: &'a Event) -> BoxFuture<'a, io::Result<()>>;
}

/// Where a long call says how far it has come, if its caller asked to be told.
pub struct Progress<'a>(pub Option<&'a mut dyn EventSink>);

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
        let Some(sink) = &mut self.0 else { return Ok(()) };
        sink.send_event(event).await
    }
}
