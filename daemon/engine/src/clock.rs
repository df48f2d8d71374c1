//! The time of day, and how far it is believed when old rows are to be deleted.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bursar_shared::time::Time;

pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

/// A step forward that is shorter than this is taken for a correction.
const LEAP: Duration = Duration::from_hours(1);
/// How long a leap must hold before it is believed.
const PROBATION: Duration = Duration::from_hours(24);

/// The daemon's only sources of time.
#[derive(Clone)]
pub struct Clocks {
    pub wall: Clock,
    /// Moves only as time passes. It may start anywhere.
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

    /// In this order, a pause between the two never looks like a step back, which would be believed.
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
    /// What the wall clock would show by `later`, had nobody set it.
    fn carried_to(self, later: Self) -> Time {
        self.wall + later.steady.since(self.steady)
    }
}

/// A clock that leaps a year ahead for a second must not cost the whole audit log.
pub struct ClockJumpGuard {
    believed: Reading,
    leap: Option<Reading>,
}

impl ClockJumpGuard {
    pub fn new(believed: Reading) -> Self {
        Self { believed, leap: None }
    }

    /// Never later than the wall clock.
    pub fn judge(&mut self, now: Reading) -> Time {
        let has_leapt = |from: Reading| now.wall.since(from.carried_to(now)) > LEAP;
        if has_leapt(self.believed) {
            self.leap.take_if(|leap| has_leapt(*leap));
            if now.steady.since(self.leap.get_or_insert(now).steady) < PROBATION {
                return self.believed.carried_to(now);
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
    fn only_a_leap_that_has_held_for_a_day_is_believed() {
        let hour = |count: i64| Time::from_seconds(count * 3_600);
        let reading = |steady, wall| Reading { steady: hour(steady), wall: hour(wall) };
        let mut jump_guard = ClockJumpGuard::new(reading(0, 100));
        #[rustfmt::skip]
        let steps = [
            // steady, wall, believed
            (50, 150, 150), (50, 151, 151),
            // A leap that is taken back, and one that holds.
            (51, 900, 152), (52, 153, 153), (53, 900, 154), (76, 923, 177), (77, 924, 924),
            // A step back is believed at once. A second leap starts the day again.
            (78, 10, 10), (79, 100, 11), (102, 500, 34), (103, 501, 35), (126, 524, 524),
        ];
        for step @ (steady, wall, believed) in steps {
            assert_eq!(jump_guard.judge(reading(steady, wall)), hour(believed), "{step:?}");
        }
    }
}
