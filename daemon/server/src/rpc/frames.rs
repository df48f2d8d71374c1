//! Splits the byte stream into lines, and limits the size of a line and the time that it may take
//! to arrive.

use bursar_service::request::pacing;
use bursar_shared::{Code, Error, limits};
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    time::{Instant, timeout_at},
};
use tokio_util::{
    bytes::{Buf, Bytes, BytesMut},
    codec::{AnyDelimiterCodec, Decoder},
};

use super::budget::{Budget, BudgetPermit};

/// How much of an oversized frame is thrown away in search of its end, before giving up on the
/// sender.
const MOST_SKIPPED: usize = 4 * limits::FRAME_BYTES;

pub enum Incoming {
    /// A large frame comes with its budget permit.
    Frame(Bytes, Option<BudgetPermit>),
    /// The frame is dropped; the connection can go on.
    Refused(Error),
    /// The connection is over. The error, if there is one, is sent before it closes.
    End(Option<Error>),
}

pub struct Frames<'a, R> {
    source: R,
    budget: &'a Budget,
    /// Held while a large frame is being read.
    permit: Option<BudgetPermit>,
    buffer: BytesMut,
    codec: AnyDelimiterCodec,
    /// When the frame that is under way must be finished.
    deadline: Option<Instant>,
    /// How much has been skipped, while an oversized frame is being skipped.
    skipped: Option<usize>,
}

fn codec(limit: usize) -> AnyDelimiterCodec {
    AnyDelimiterCodec::new_with_max_length(b"\n".to_vec(), Vec::new(), limit)
}

impl<'a, R: AsyncRead + Unpin> Frames<'a, R> {
    pub fn new(source: R, budget: &'a Budget) -> Self {
        let (buffer, codec) = (BytesMut::new(), codec(0));
        Self { source, budget, permit: None, buffer, codec, deadline: None, skipped: None }
    }

    /// Safe to cancel: nothing that has been read is lost.
    pub async fn next(&mut self, logged_in: bool) -> Incoming {
        let limit = if logged_in { limits::FRAME_BYTES } else { limits::FRAME_BYTES_BEFORE_LOGIN };
        if self.codec.max_length() != limit {
            self.codec = codec(limit);
        }
        loop {
            if let Some(incoming) = self.decode(limit) {
                return incoming;
            }
            if self.buffer.is_empty() {
                // Dropping the old buffer wipes the frames that passed through it.
                self.buffer =
                    BytesMut::with_capacity(if self.skipped.is_some() { 64 << 10 } else { 1_024 });
            }
            self.grow_if_full();
            let in_progress = !self.buffer.is_empty() || self.skipped.is_some();
            self.deadline = in_progress.then(|| {
                self.deadline.unwrap_or_else(|| Instant::now() + limits::UNFINISHED_FRAME)
            });
            if let Some(deadline) = self.deadline
                && self.permit.is_none()
                && self.buffer.len() > limits::SMALL_FRAME_BYTES
            {
                match timeout_at(deadline, self.budget.reserve(limit)).await {
                    Ok(permit) => self.permit = permit,
                    Err(_) => return Incoming::End(Some(no_room())),
                }
            }
            // Limit each read, so that at most a small frame's worth is buffered beyond the end of
            // a frame.
            let uncounted = if self.permit.is_some() { 0 } else { self.buffer.len() };
            let most = (limits::SMALL_FRAME_BYTES + 1).saturating_sub(uncounted).max(1);
            let mut source = (&mut self.source).take(most as u64);
            let reading = source.read_buf(&mut self.buffer);
            let read = match self.deadline {
                Some(deadline) => timeout_at(deadline, reading).await,
                None => Ok(reading.await),
            };
            match read {
                // The next read moves the buffer to one of twice the size.
                Ok(Ok(1..)) if self.buffer.len() == self.buffer.capacity() => {
                    pacing::pace_by_size(self.buffer.len()).await
                }
                // Yield, or a fast sender of a large frame would occupy the worker thread until the
                // frame ends.
                Ok(Ok(1..)) if self.permit.is_some() => tokio::task::yield_now().await,
                Ok(Ok(1..)) => {}
                // A last line without its newline is still a line.
                Ok(Ok(0)) if !self.buffer.is_empty() => self.buffer.extend_from_slice(b"\n"),
                Ok(_) => return Incoming::End(None),
                Err(_) => return Incoming::End(Some(timed_out())),
            }
        }
    }

    /// Doubles the buffer, but stops at the one byte that shows a frame to be large. Thousands of
    /// connections may wait there for a permit.
    fn grow_if_full(&mut self) {
        let (length, first_large) = (self.buffer.len(), limits::SMALL_FRAME_BYTES + 1);
        let is_waiting = length >= first_large && self.permit.is_none();
        if length == self.buffer.capacity() && !is_waiting {
            let doubled = (2 * length).max(1_024);
            let is_last_small_step = self.permit.is_none() && doubled >= limits::SMALL_FRAME_BYTES;
            let mut larger =
                BytesMut::with_capacity(if is_last_small_step { first_large } else { doubled });
            larger.extend_from_slice(&self.buffer);
            self.buffer = larger;
        }
    }

    fn decode(&mut self, limit: usize) -> Option<Incoming> {
        if let Some(skipped) = self.skipped {
            let end = self.buffer.iter().position(|byte| *byte == b'\n');
            let count = end.map_or(self.buffer.len(), |at| at + 1);
            self.buffer.advance(count);
            if end.is_none() {
                self.skipped = Some(skipped + count);
                return (skipped + count > MOST_SKIPPED).then_some(Incoming::End(None));
            }
            (self.skipped, self.deadline) = (None, None);
        }
        match self.codec.decode(&mut self.buffer) {
            Ok(frame) => frame.map(|frame| {
                self.deadline = None;
                Incoming::Frame(frame, self.release())
            }),
            Err(_) => {
                (self.codec, self.skipped) = (codec(limit), Some(limit));
                self.buffer.advance(limit);
                self.release();
                let before_login = limit < limits::FRAME_BYTES;
                let error = Error::too_large(
                    if before_login { "a frame before login" } else { "a frame" },
                    limit,
                    "bytes",
                );
                Some(Incoming::Refused(error.hint(if before_login {
                    "log in first"
                } else {
                    "split it into smaller calls"
                })))
            }
        }
    }

    /// Takes the permit and shrinks the buffer, so that the start of the next frame does not keep a
    /// large buffer alive.
    fn release(&mut self) -> Option<BudgetPermit> {
        self.permit.take().inspect(|_| self.buffer = self.buffer[..].into())
    }
}

fn no_room() -> Error {
    let limit = limits::LARGE_BYTES_PER_UID;
    Code::RateLimited
        .error(format!("unfinished frames and unread replies are at the limit of {limit} bytes for a uid, or at the daemon's"))
        .hint("send it again; `bursar binary connections` shows who is connected")
        .with(|details| details.limit = Some(limit))
}

fn timed_out() -> Error {
    Code::FrameTimeout
        .error(format!(
            "a frame was left unfinished for the limit of {} seconds",
            limits::UNFINISHED_FRAME.as_secs()
        ))
        .hint("end each JSON text with a newline")
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::{super::budget::Budgets, *};

    fn budget() -> std::sync::Arc<Budget> {
        Budgets::new().of_uid(0)
    }

    #[tokio::test(start_paused = true)]
    async fn with_the_budget_spent_a_small_frame_passes_and_a_larger_one_waits() {
        let (budget, small) = (budget(), "x".repeat(64 << 10));
        let (mut held, input) = (Vec::new(), format!("{small}\n{small}y\n"));
        for _ in 0..limits::LARGE_BYTES_PER_UID / limits::FRAME_BYTES {
            held.push(budget.reserve(limits::FRAME_BYTES).await);
        }
        let mut frames = Frames::new(input.as_bytes(), &budget);
        assert!(matches!(frames.next(true).await, Incoming::Frame(frame, None) if frame == small));
        let Incoming::End(Some(error)) = frames.next(true).await else { panic!("no refusal") };
        assert_eq!((error.code, error.details.limit), (Code::RateLimited, Some(16 << 20)));

        let mut frames = Frames::new(&input.as_bytes()[small.len() + 1..], &budget);
        let (incoming, _) = tokio::join!(frames.next(true), async { drop(held.pop()) });
        assert!(matches!(incoming, Incoming::Frame(frame, Some(_)) if frame.ends_with(b"xy")));
    }

    #[tokio::test(start_paused = true)]
    async fn an_idle_connection_may_wait_but_a_trickled_frame_ends_after_thirty_seconds() {
        let (mut client, server) = tokio::io::duplex(64);
        let started = Instant::now();
        tokio::spawn(async move {
            tokio::time::sleep(limits::UNFINISHED_FRAME * 10).await;
            while client.write_all(b" ").await.is_ok() {
                tokio::time::sleep(limits::UNFINISHED_FRAME / 4).await;
            }
        });
        let Incoming::End(Some(error)) = Frames::new(server, &budget()).next(false).await else {
            panic!("no time-out")
        };
        assert_eq!(
            (error.code, started.elapsed()),
            (Code::FrameTimeout, limits::UNFINISHED_FRAME * 11)
        );
    }
}
