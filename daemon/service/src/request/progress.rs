//! The events that a long call sends to its caller before its reply.

use std::io;

use bursar_shared::api::Event;
use futures_util::future::BoxFuture;

/// The connection that a call came in on.
pub trait EventSink: Send {
    fn send_event<'a>(&'a mut self, event: &'a Event) -> BoxFuture<'a, io::Result<()>>;
}

/// Where a long call reports its progress, if its caller asked for reports.
pub struct Progress<'a>(pub Option<&'a mut dyn EventSink>);

impl Progress<'_> {
    pub fn silent() -> Self {
        Self(None)
    }

    pub async fn report(&mut self, done: u64, total: u64) {
        // The work continues even if the caller has disconnected.
        let _ = self.send(&Event::Progress { done, total: total.max(done) }).await;
    }

    /// Sends an event to the caller. Fails once the caller has disconnected.
    pub async fn send(&mut self, event: &Event) -> io::Result<()> {
        let Some(sink) = &mut self.0 else { return Ok(()) };
        sink.send_event(event).await
    }
}
