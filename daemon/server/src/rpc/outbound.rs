//! The sending half of a connection.

use std::{io, os::fd::OwnedFd};

use bursar_ipc::{IpcWriter, descriptors};
use bursar_service::request::EventSink;
use bursar_shared::{api::Event, limits};
use futures_util::future::BoxFuture;

use super::message;

pub struct Outbound {
    writer: IpcWriter,
    broken: bool,
}

impl Outbound {
    pub fn new(writer: IpcWriter) -> Self {
        Self { writer, broken: false }
    }

    /// The peer receives it just before the next frame.
    pub async fn send_descriptor(&mut self, descriptor: OwnedFd) {
        let sent = tokio::time::timeout(
            limits::UNFINISHED_FRAME,
            descriptors::send(&self.writer, &[descriptor]),
        )
        .await;
        self.broken |= !matches!(sent, Ok(Ok(())));
    }

    /// A peer that does not read blocks only its own task, and only until the time-out.
    pub async fn send(&mut self, frames: &[u8]) -> io::Result<()> {
        if !self.broken {
            let sent =
                tokio::time::timeout(limits::UNFINISHED_FRAME, self.writer.send_lines(frames))
                    .await;
            self.broken = !matches!(sent, Ok(Ok(())));
        }
        if self.broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

impl EventSink for Outbound {
    fn send_event<'a>(&'a mut self, event: &'a Event) -> BoxFuture<'a, io::Result<()>> {
        let mut frame = Vec::new();
        message::write_event(&mut frame, event);
        Box::pin(async move { self.send(&frame).await })
    }
}
