//! The daemon's clocks, and a guard that keeps a clock jump from deleting old rows early.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bursar_shared::time::Time;

pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

/// A forward step that is shorter than this is treated as an ordinary clock correction.
const JUMP_THRESHOLD: Duration = Duration::from_hours(1);
/// How long a forward jump must persist before the new time is trusted.
const JUMP_SETTLING_TIME: Duration = Duration::from_hours(24);

/// The daemon's only sources of time.
#[derive(Clone)]
pub struct Clocks {
    pub wall: Clock,
    /// A monotonic clock. Its starting value is arbitrary.
    pub steady: Clock,
}

impl Clocks {
    pub fn system() -> Self {
        let started = Instant::now();
        Self {
            wall: Arc::new(Time::now),
            steady: Arc::new(move || Time::default() + started.elapsed()),
        }
    }

    /// Reads the steady clock first, so that a pause between the two reads never looks like a step
    /// back. A step back would be trusted at once.
    pub fn read(&self) -> Reading {
        let steady = (self.steady)();
        Reading { steady, wall: (self.wall)() }
    }
}

#[derive(Clone, Copy)]
pub struct Reading {
    steady: Time,
    pub wall: Time,
}

impl Reading {
    /// What the wall clock would show at `later` if nobody had set it.
    fn projected_to(self, later: Self) -> Time {
        self.wall + later.steady.since(self.steady)
    }
}

/// Distrusts forward jumps of the wall clock, so that a clock that is briefly a year ahead does not
/// get the whole audit log pruned.
pub struct ClockJumpGuard {
    trusted: Reading,
    jump: Option<Reading>,
}

impl ClockJumpGuard {
    pub fn new(trusted: Reading) -> Self {
        Self { trusted, jump: None }
    }

    /// Returns the trusted time, which is never later than the wall clock.
    pub fn trusted_time(&mut self, now: Reading) -> Time {
        let has_jumped = |from: Reading| now.wall.since(from.projected_to(now)) > JUMP_THRESHOLD;
        if has_jumped(self.trusted) {
            self.jump.take_if(|jump| has_jumped(*jump));
            if now.steady.since(self.jump.get_or_insert(now).steady) < JUMP_SETTLING_TIME {
                return self.trusted.projected_to(now);
            }
        }
        *self = Self::new(now);
        now.wall
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_is_trusted_only_after_it_has_lasted_a_day() {
        let hour = |count: i64| Time::from_seconds(count * 3_600);
        let reading = |steady, wall| Reading { steady: hour(steady), wall: hour(wall) };
        let mut jump_guard = ClockJumpGuard::new(reading(0, 100));
        #[rustfmt::skip]
        let steps = [
            // steady, wall, trusted
            (50, 150, 150), (50, 151, 151),
            // A jump that is reverted, and then one that persists.
            (51, 900, 152), (52, 153, 153), (53, 900, 154), (76, 923, 177), (77, 924, 924),
            // A step back is trusted at once. A second jump restarts the day of waiting.
            (78, 10, 10), (79, 100, 11), (102, 500, 34), (103, 501, 35), (126, 524, 524),
        ];
        for step @ (steady, wall, trusted) in steps {
            assert_eq!(jump_guard.trusted_time(reading(steady, wall)), hour(trusted), "{step:?}");
        }
    }
}
