//! Tracks the rate-limit allowances. This module does no I/O, and takes the time as an argument.

use std::{collections::HashMap, time::Duration};

use bursar_shared::{
    Code,
    api::Source,
    rate::{self, Allowance, Rate},
    time::Time,
};

use crate::rate_limits::LimitRule;

/// Beyond this many allowances in use, those nearest to full are forgotten.
const CAPACITY: usize = 16_384;

/// Identifies one allowance. The key includes a uid or an address, so one user's calls are never
/// charged to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct AllowanceKey {
    pub rule: &'static LimitRule,
    pub source: Source,
    /// A hash of the subject; `None` for the source as a whole.
    pub subject: Option<u64>,
}

impl AllowanceKey {
    pub fn rate(self) -> Rate {
        if self.subject.is_some() { self.rule.per_subject } else { self.rule.per_source }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Admission {
    Admitted,
    /// The rest of the allowance is reserved by calls in flight, which may still return it.
    Busy,
    Exhausted(AllowanceKey, Duration),
}

#[derive(Default)]
struct Bucket {
    allowance: Allowance,
    in_flight: u32,
}

#[derive(Default)]
pub struct Allowances(HashMap<AllowanceKey, Bucket>);

impl Allowances {
    /// Reserves one call from every allowance, or from none of them.
    pub fn reserve(&mut self, keys: &[AllowanceKey], now: Time) -> Admission {
        let now = rate::since_epoch(now);
        let (mut busy, mut longest) = (false, None::<(AllowanceKey, Duration)>);
        for key in keys {
            let (Some(bucket), rate) = (self.0.get_mut(key), key.rate()) else { continue };
            bucket.allowance.cap(rate, now);
            let wait = bucket.allowance.wait(rate, 1, now);
            if wait > longest.map_or(Duration::ZERO, |(_, wait)| wait) {
                longest = Some((*key, wait));
            }
            busy |= !bucket.allowance.wait(rate, 1 + bucket.in_flight, now).is_zero();
        }
        match longest {
            Some((key, wait)) => Admission::Exhausted(key, wait),
            None if busy => Admission::Busy,
            None => {
                self.make_room();
                keys.iter().for_each(|key| self.0.entry(*key).or_default().in_flight += 1);
                Admission::Admitted
            }
        }
    }

    /// Ends a reservation. The call is charged if its rule counts the outcome, and refunded
    /// otherwise.
    pub fn release(&mut self, keys: &[AllowanceKey], outcome: Option<Code>, now: Time) {
        let now = rate::since_epoch(now);
        for key in keys {
            let Some(bucket) = self.0.get_mut(key) else { continue };
            bucket.in_flight = bucket.in_flight.saturating_sub(1);
            if key.rule.counts.includes(outcome) {
                bucket.allowance.spend(key.rate(), 1, now);
            } else if bucket.in_flight == 0 && bucket.allowance.owed(now).is_zero() {
                self.0.remove(key);
            }
        }
    }

    /// Evicts idle entries when the table is full. This errs towards allowing calls, since a full
    /// table must not lock anyone out.
    fn make_room(&mut self) {
        if self.0.len() < CAPACITY {
            return;
        }
        let idle = self.0.iter().filter(|(_, bucket)| bucket.in_flight == 0);
        let mut idle: Vec<_> = idle.map(|(key, bucket)| (bucket.allowance, *key)).collect();
        idle.sort_unstable_by_key(|(allowance, _)| *allowance);
        for (_, key) in idle.iter().take(CAPACITY / 2) {
            self.0.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rate_limits::{Charged, LimitSubject};

    const WRONG: Option<Code> = Some(Code::Unauthorized);
    const RULE: LimitRule = LimitRule {
        what: "tries",
        counts: Charged::Guesses,
        about: LimitSubject::Login,
        per_subject: Rate { burst: 2, refill: Duration::from_secs(30) },
        per_source: Rate { burst: 3, refill: Duration::from_secs(5) },
    };

    fn keys(uid: u32, subject: u64) -> [AllowanceKey; 2] {
        [Some(subject), None].map(|subject| AllowanceKey {
            rule: &RULE,
            source: Source::Uid(uid),
            subject,
        })
    }

    /// The seconds to wait, or 0 if the wrong guess was made.
    fn guess(allowances: &mut Allowances, keys: [AllowanceKey; 2], seconds: i64) -> u64 {
        let now = Time::from_seconds(seconds);
        match allowances.reserve(&keys, now) {
            Admission::Exhausted(_, wait) => wait.as_secs(),
            verdict => {
                assert_eq!(verdict, Admission::Admitted);
                allowances.release(&keys, WRONG, now);
                0
            }
        }
    }

    #[test]
    fn a_subject_runs_out_before_its_uid_and_other_uids_never_do() {
        let mut allowances = Allowances::default();
        #[rustfmt::skip]
        let steps = [
            // uid, subject, time, wait
            (1, 1, 100, 0), (1, 1, 100, 0), (1, 1, 100, 30), (1, 2, 100, 0), (1, 3, 100, 5),
            (2, 1, 100, 0), (1, 3, 105, 0), (1, 1, 129, 1), (1, 1, 130, 0), (1, 1, 130, 30),
            // The clock is set back.
            (1, 1, 10, 30), (1, 1, 40, 0),
        ];
        for step @ (uid, subject, time, wait) in steps {
            assert_eq!(guess(&mut allowances, keys(uid, subject), time), wait, "{step:?}");
        }
    }

    #[test]
    fn calls_in_flight_hold_the_allowance_and_good_ones_give_it_back() {
        let (mut allowances, keys, now) =
            (Allowances::default(), keys(1, 1), Time::from_seconds(100));
        let verdicts = [(); 3].map(|()| allowances.reserve(&keys, now));
        assert_eq!(verdicts, [Admission::Admitted, Admission::Admitted, Admission::Busy]);
        allowances.release(&keys, None, now);
        assert_eq!(allowances.reserve(&keys, now), Admission::Admitted);
        allowances.release(&keys, None, now);
        allowances.release(&keys, Some(Code::Sealed), now);
        assert!(allowances.0.is_empty());
    }

    #[test]
    fn memory_is_bounded_and_the_worst_guesser_is_forgotten_last() {
        let mut allowances = Allowances::default();
        assert_eq!([(); 3].map(|()| guess(&mut allowances, keys(0, 0), 100)), [0, 0, 30]);
        for uid in 1..=CAPACITY as u32 {
            assert_eq!(guess(&mut allowances, keys(uid, 0), 100), 0);
            assert!(allowances.0.len() <= CAPACITY + 1);
        }
        assert_eq!(guess(&mut allowances, keys(0, 0), 100), 30);
    }
}
