//! The client's side of the device authorization flow (RFC 8628), which both enrolment and single
//! sign-on use.

use std::{
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{Code, Error, Result, client::Client, methods::Method};

/// Decides whether and when to poll again. It does no I/O, so the console can drive it by timer.
pub struct PollSchedule {
    pub interval: Duration,
}

impl PollSchedule {
    pub fn new(interval_seconds: u64) -> Self {
        Self { interval: Duration::from_secs(interval_seconds) }
    }

    /// Returns whether `error` only means that nobody has answered yet. If so, the interval becomes
    /// the one that the daemon asks for.
    pub fn keep_waiting(&mut self, error: &Error) -> bool {
        let is_unanswered = matches!(error.code, Code::AuthorizationPending | Code::SlowDown);
        if let Some(seconds) = error.details.retry_after_seconds.filter(|_| is_unanswered) {
            self.interval = Duration::from_secs(seconds);
        }
        is_unanswered
    }

    /// Blocks until `request` is answered. After a seal or a restart of the daemon it reconnects,
    /// for as long as the code is valid.
    pub fn poll<M: Method>(
        mut self,
        client: Client,
        reconnect: &dyn Fn() -> Result<Client>,
        request: &M,
        expires_in_seconds: u64,
    ) -> Result<M::Reply> {
        let (started, mut client) = (Instant::now(), Some(client));
        loop {
            thread::sleep(self.interval);
            let connected = client.take().map_or_else(reconnect, Ok);
            match connected.and_then(|connected| client.insert(connected).call(request)) {
                Err(error) if self.keep_waiting(&error) => {}
                Err(error)
                    if error.code.retryable()
                        && started.elapsed().as_secs() < expires_in_seconds =>
                {
                    client = None
                }
                answer => return answer,
            }
        }
    }
}
