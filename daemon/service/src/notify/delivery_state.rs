//! The results of a channel's deliveries, which decide when the next one may start.

use std::time::Duration;

use bursar_ipc::sender::DeliveryFailure;
use bursar_shared::{
    Result,
    api::{ChannelStatus, DeliveryError},
    rate::{self, Allowance, Rate},
    time::Time,
};
use bursar_store::{Db, Json};
use serde::{Deserialize, Serialize};

/// After this many failures in a row, operators are told.
const FAILURES_TO_WARN: u32 = 3;
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_mins(10);
/// The cap on a service's "retry after".
pub const LONGEST_HOLD: Duration = Duration::from_hours(1);
/// A channel sends five messages as they come, and then one digest every 30 seconds.
const MESSAGES: Rate = Rate { burst: 5, refill: Duration::from_secs(30) };

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DeliveryState {
    /// The number of consecutive failures.
    failures: u32,
    stopped: bool,
    /// The daemon's own back-off, which a channel test or a seal ignores.
    backing_off_until: Option<Time>,
    /// The wait that the service asked for, which is always respected.
    held_until: Option<Time>,
    /// When the channel has its whole burst of messages again.
    spent_until: Option<Time>,
    pub last_delivery_at: Option<Time>,
    pub last_error: Option<DeliveryError>,
}

pub fn back_off(failures: u32) -> Duration {
    FIRST_RETRY.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(LONGEST_RETRY)
}

/// Returns `time` if it is in the future. A time beyond the longest possible wait means that the
/// clock was set back, and is ignored.
fn if_in_future(time: Option<Time>, now: Time) -> Option<Time> {
    time.filter(|time| now < *time && *time <= now + LONGEST_HOLD)
}

impl DeliveryState {
    pub fn load(db: &Db, channel: &str) -> Result<Self> {
        let row = db.row("SELECT standing FROM channel_standing WHERE channel = ?", &[&channel])?;
        Ok(row.map(|(Json(delivery_state),)| delivery_state).unwrap_or_default())
    }

    /// Does nothing for a channel that was removed while its delivery was under way.
    pub fn save(self, db: &Db, channel: &str) -> Result<()> {
        let sql = "REPLACE INTO channel_standing SELECT id, ? FROM channels WHERE id = ?";
        db.execute(sql, &[&Json(self), &channel]).map(drop)
    }

    pub fn status(&self) -> ChannelStatus {
        match self {
            Self { stopped: true, .. } => ChannelStatus::Stopped,
            Self { failures: 1.., .. } => ChannelStatus::Failing,
            Self { last_delivery_at: None, .. } => ChannelStatus::Untried,
            _ => ChannelStatus::Working,
        }
    }

    pub fn keeps_failing(&self) -> bool {
        self.stopped || self.failures >= FAILURES_TO_WARN
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped
    }

    pub fn held_until(&self, now: Time) -> Option<Time> {
        if_in_future(self.held_until, now)
    }

    pub fn retry_at(&self, now: Time) -> Option<Time> {
        if_in_future(self.backing_off_until, now)
            .max(self.held_until(now))
            .filter(|_| !self.stopped)
    }

    fn allowance(&self, now: Time) -> Allowance {
        Allowance { full_at: rate::since_epoch(if_in_future(self.spent_until, now).unwrap_or(now)) }
    }

    /// An `urgent` delivery skips the message rate limit, and does not wait for the next digest.
    pub fn is_due(&self, urgent: bool, now: Time) -> bool {
        let is_rate_limited =
            !self.allowance(now).wait(MESSAGES, 1, rate::since_epoch(now)).is_zero();
        !self.stopped && self.retry_at(now).is_none() && (urgent || !is_rate_limited)
    }

    pub fn after(self, outcome: &Result<(), DeliveryFailure>, now: Time) -> Self {
        let last_error = outcome
            .as_ref()
            .err()
            .map(|failure| DeliveryError { at: now, message: failure.message.clone() });
        let Err(failure @ DeliveryFailure { is_partial: false, .. }) = outcome else {
            let mut allowance = self.allowance(now);
            allowance.spend(MESSAGES, 1, rate::since_epoch(now));
            allowance.cap(MESSAGES, rate::since_epoch(now));
            return Self {
                spent_until: Some(Time::default() + allowance.full_at),
                last_delivery_at: Some(now),
                last_error: last_error.or(self.last_error),
                ..Self::default()
            };
        };
        let failures = self.failures.saturating_add(1);
        Self {
            failures,
            stopped: self.stopped || failure.is_final,
            backing_off_until: failure.retry_after.is_none().then(|| now + back_off(failures)),
            held_until: failure.retry_after.map(|wait| now + wait.min(LONGEST_HOLD)),
            last_error,
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::from_seconds(1_000_000);

    #[test]
    fn back_off_doubles_up_to_ten_minutes() {
        let waits = [1, 2, 3, 9, 10, u32::MAX].map(|failures| back_off(failures).as_secs());
        assert_eq!(waits, [2, 4, 8, 512, 600, 600]);
    }

    #[test]
    fn after_five_messages_only_the_urgent_goes_at_once() {
        let mut delivery_state = DeliveryState::default();
        for _ in 0..5 {
            assert!(delivery_state.is_due(false, NOW));
            delivery_state = delivery_state.after(&Ok(()), NOW);
        }
        assert!(!delivery_state.is_due(false, NOW + Duration::from_secs(29)));
        assert!(delivery_state.is_due(true, NOW));
        assert!(delivery_state.is_due(false, NOW + MESSAGES.refill));
    }

    #[test]
    fn neither_a_wild_retry_after_nor_a_clock_set_back_silences_a_channel() {
        let failure =
            DeliveryFailure { retry_after: Some(Duration::MAX), ..DeliveryFailure::new("429") };
        let delivery_state = DeliveryState::default().after(&Err(failure), NOW);
        assert!(!delivery_state.is_due(true, NOW));
        assert!(delivery_state.is_due(true, NOW + LONGEST_HOLD));
        assert!(delivery_state.is_due(true, NOW - Duration::from_hours(24)));
    }
}
