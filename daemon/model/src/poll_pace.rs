//! How often a device may poll. This module does no I/O.

use std::time::Duration;

use bursar_shared::{Code, Error, limits, time::Time};
use serde::{Deserialize, Serialize};

/// Each `slow_down` permanently adds this to the interval (RFC 8628, 3.5).
const PENALTY_SECONDS: u64 = 5;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct PollPace {
    polled_at: Option<Time>,
    slowed: u32,
}

impl PollPace {
    pub fn interval(self) -> Duration {
        limits::ENROLMENT_POLL + Duration::from_secs(PENALTY_SECONDS * u64::from(self.slowed))
    }

    /// Records a poll that has no answer yet, and returns the error that tells the device when to
    /// poll again.
    pub fn pending_error(&mut self, now: Time, why: &str) -> Error {
        let error = match self.poll(now) {
            true => Code::SlowDown.error("this poll came too soon after the last"),
            false => Code::AuthorizationPending.error(why),
        };
        error
            .hint(format!("poll every {} seconds", self.interval().as_secs()))
            .retry_after(self.interval())
    }

    /// Records the poll, and returns whether it came too soon.
    fn poll(&mut self, now: Time) -> bool {
        let last = self.polled_at.replace(now);
        // A last poll in the future means that the clock was set back, which is no fault of the
        // device.
        let too_soon = last.is_some_and(|last| last <= now && now.since(last) < self.interval());
        self.slowed = self.slowed.saturating_add(too_soon.into());
        too_soon
    }
}
