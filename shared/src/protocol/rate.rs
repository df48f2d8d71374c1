//! The one rate limiter: the generic cell rate algorithm, with the time passed in.
//!
//! It is implemented here because its users must check an allowance without spending it, spend
//! several calls at once, store it in a row, and cope with a clock that is set back.

use std::time::Duration;

use crate::time::Time;

/// How many calls may come at once, and how fast they are earned back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rate {
    pub burst: u32,
    /// How long one call takes to be earned back.
    pub refill: Duration,
}

impl Rate {
    /// How long the whole burst takes to be earned back.
    pub fn full_refill(self) -> Duration {
        self.refill.saturating_mul(self.burst)
    }
}

/// One caller's use of a [`Rate`]. Every `now` counts from the same start, such as [`since_epoch`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Allowance {
    /// When the whole burst is available again.
    pub full_at: Duration,
}

/// A time of day, in the form that an [`Allowance`] takes.
pub fn since_epoch(time: Time) -> Duration {
    time.since(Time::default())
}

impl Allowance {
    /// How long it takes from `now` until everything that was spent is earned back.
    pub fn owed(self, now: Duration) -> Duration {
        self.full_at.saturating_sub(now)
    }

    /// How long until `calls` more calls fit. It is zero if they fit now.
    pub fn wait(self, rate: Rate, calls: u32, now: Duration) -> Duration {
        (self.owed(now) + rate.refill * calls).saturating_sub(rate.full_refill())
    }

    /// Charges `calls`, whether they fit or not.
    pub fn spend(&mut self, rate: Rate, calls: u32, now: Duration) {
        self.full_at = self.full_at.max(now) + rate.refill * calls;
    }

    /// Limits what is owed to one whole burst. A clock that is set back would otherwise make it
    /// more.
    pub fn cap(&mut self, rate: Rate, now: Duration) {
        self.full_at = self.full_at.min(now + rate.full_refill());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const RATE: Rate = Rate { burst: 3, refill: SECOND };

    #[test]
    fn a_burst_fits_and_is_earned_back_one_call_at_a_time() {
        let (mut allowance, now) = (Allowance::default(), SECOND * 100);
        assert_eq!(allowance.wait(RATE, 3, now), Duration::ZERO);
        assert_eq!(allowance.wait(RATE, 4, now), SECOND);
        allowance.spend(RATE, 3, now);
        assert_eq!(allowance.wait(RATE, 1, now), SECOND);
        assert_eq!(allowance.wait(RATE, 1, now + SECOND), Duration::ZERO);
        assert_eq!(allowance.wait(RATE, 2, now + SECOND), SECOND);
        assert_eq!(
            allowance.wait(RATE, 4, now + SECOND * 60),
            SECOND,
            "rest earns no more than the burst"
        );
    }

    #[test]
    fn a_clock_that_is_set_back_costs_one_burst_at_most() {
        let mut allowance = Allowance::default();
        allowance.spend(RATE, 1, SECOND * 9_000);
        allowance.cap(RATE, SECOND * 10);
        assert_eq!(allowance.owed(SECOND * 10), SECOND * 3);
    }
}
