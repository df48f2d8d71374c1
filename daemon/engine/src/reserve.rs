//! Keeps the last of the disk for operators, and refuses the heaviest writers first as it nears.

use std::time::{Duration, Instant};

use bursar_os::disk;
use bursar_shared::{Code, Result};
use bursar_store::Db;
use foldhash::HashMap;

use crate::environment::{Environment, LowSpace};

/// The reserve is a quarter of a disk that is less than four times this size.
const RESERVE_BYTES: u64 = 64 << 20;
/// The disk is measured again after this many bytes, or after this long.
const MEASURE_AFTER_BYTES: u64 = 256 << 10;
const MEASURE_AFTER: Duration = Duration::from_millis(500);
/// While there is room, what a caller has written counts half as much after each such period.
const HALF_LIFE: Duration = Duration::from_hours(1);

pub struct Reserve {
    /// How far the free space is above the reserve, while it is low.
    margin: Option<u64>,
    written: HashMap<String, u64>,
    since_measured: u64,
    measured_at: Option<Instant>,
    halved_at: Instant,
}

impl Reserve {
    pub fn new() -> Self {
        Self {
            margin: None,
            written: HashMap::default(),
            since_measured: 0,
            measured_at: None,
            halved_at: Instant::now(),
        }
    }

    /// Call this at the start of a transaction. A disk that cannot be measured keeps its last figure.
    pub fn measure_if_due(&mut self, db: &Db, env: &Environment) {
        let is_fresh = self.measured_at.is_some_and(|time| time.elapsed() < MEASURE_AFTER);
        // While space is low, room that has just been made must count at once.
        if is_fresh && self.margin.is_none() && self.since_measured < MEASURE_AFTER_BYTES {
            return;
        }
        let (Ok(space), Ok(reusable)) = (disk::space(env.state_dir.path()), db.reusable_bytes())
        else {
            return;
        };
        (self.measured_at, self.since_measured) = (Some(Instant::now()), 0);
        // A file system that reports no size has no reserve.
        let (free, reserve) =
            (space.free.saturating_add(reusable), RESERVE_BYTES.min(space.total / 4));
        self.margin = (free < 2 * reserve).then(|| free.saturating_sub(reserve));
        *env.low_space.lock() = self.margin.map(|_| {
            let heaviest = self.written.iter().max_by_key(|(_, bytes)| **bytes);
            LowSpace {
                free,
                reserve,
                heaviest: heaviest.map(|(name, bytes)| (name.clone(), *bytes)),
            }
        });
        if self.margin.is_none() && self.halved_at.elapsed() >= HALF_LIFE {
            self.halved_at = Instant::now();
            self.written.values_mut().for_each(|bytes| *bytes /= 2);
            self.written.retain(|_, bytes| *bytes > 0);
        }
    }

    /// Whether enough has been written that the transaction should end, and the disk be measured.
    pub fn is_outdated(&self) -> bool {
        self.since_measured >= 4 * MEASURE_AFTER_BYTES
    }

    /// Counts what a caller is about to store. While space is low, it is refused once it has written
    /// more than is left above the reserve. So each caller leaves as much for the others as it takes.
    pub fn charge(&mut self, actor: &str, bytes: u64) -> Result<()> {
        let total = self.written.get(actor).map_or(bytes, |earlier| earlier.saturating_add(bytes));
        if self.margin.is_some_and(|margin| total > margin.saturating_sub(self.since_measured)) {
            return Err(Code::StorageUnavailable
                .error(format!("the vault's disk is nearly full, and {actor} has used its share of what is left, so nothing was changed or released"))
                .hint("an operator must free some space on the disk that holds the state directory; try again then"));
        }
        match self.written.get_mut(actor) {
            Some(written) => *written = total,
            None => drop(self.written.insert(actor.to_owned(), total)),
        }
        self.since_measured = self.since_measured.saturating_add(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heaviest_writer_is_refused_first_and_nobody_reaches_the_reserve() {
        let mut reserve = Reserve::new();
        reserve.charge("heavy", 900).unwrap();
        (reserve.margin, reserve.since_measured) = (Some(1_000), 0);
        let mut admitted = |actor| (0..1_000).filter(|_| reserve.charge(actor, 10).is_ok()).count();
        assert_eq!(["heavy", "light", "later"].map(&mut admitted), [5, 48, 24]);
        let rest: usize = ["a", "b", "c", "d", "e", "f", "g"].map(admitted).iter().sum();
        assert_eq!(5 + 48 + 24 + rest, 100);
    }
}
