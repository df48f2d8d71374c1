//! The allowances themselves. These are pure decisions that take the time as an argument.

use std::{collections::HashMap, time::Duration};

use bursar_shared::{Code, api::Source, time::Time};

use super::rules::{Rate, Rule};

/// Beyond this many allowances in use, those nearest to full are forgotten.
const CAPACITY: usize = 16_384;

/// One allowance. Each holds a uid or an address, so nothing that one user does is charged to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    pub rule: &'static Rule,
    pub source: Source,
    /// A hash of the subject; `None` for the source as a whole.
    pub subject: Option<u64>,
}

impl Key {
    pub fn rate(self) -> Rate {
        if self.subject.is_some() { self.rule.per_subject } else { self.rule.per_source }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Go,
    /// What is left is held by calls in flight, which may yet give it back.
    Busy,
    Spent(Key, Duration),
}

#[derive(Default)]
struct Bucket {
    /// When it will be full again.
    rested_at: Time,
    in_flight: u32,
}

#[derive(Default)]
pub struct Ledger(HashMap<Key, Bucket>);

impl Ledger {
    /// Holds one call from each allowance, or from none.
    pub fn reserve(&mut self, keys: &[Key], now: Time) -> Verdict {
        let (mut busy, mut longest) = (false, None::<(Key, Duration)>);
        for key in keys {
            let (Some(bucket), Rate { burst, refill }) = (self.0.get_mut(key), key.rate()) else {
                continue;
            };
            let whole = refill * burst;
            // A clock that is set back must not lengthen the wait.
            bucket.rested_at = bucket.rested_at.min(now + whole);
            let needed = bucket.rested_at.since(now) + refill;
            let wait = needed.saturating_sub(whole);
            if wait > longest.map_or(Duration::ZERO, |(_, wait)| wait) {
                longest = Some((*key, wait));
            }
            busy |= needed + refill * bucket.in_flight > whole;
        }
        match longest {
            Some((key, wait)) => Verdict::Spent(key, wait),
            None if busy => Verdict::Busy,
            None => {
                self.make_room();
                keys.iter().for_each(|key| self.0.entry(*key).or_default().in_flight += 1);
                Verdict::Go
            }
        }
    }

    /// Ends a reservation: charged if the outcome is one that its rule counts, else given back.
    pub fn settle(&mut self, keys: &[Key], outcome: Option<Code>, now: Time) {
        for key in keys {
            let Some(bucket) = self.0.get_mut(key) else { continue };
            bucket.in_flight = bucket.in_flight.saturating_sub(1);
            if key.rule.counts.includes(outcome) {
                bucket.rested_at = bucket.rested_at.max(now) + key.rate().refill;
            } else if bucket.in_flight == 0 && bucket.rested_at <= now {
                self.0.remove(key);
            }
        }
    }

    /// Forgetting errs towards letting a call in: a full table must not lock anyone out.
    fn make_room(&mut self) {
        if self.0.len() < CAPACITY {
            return;
        }
        let idle = self.0.iter().filter(|(_, bucket)| bucket.in_flight == 0);
        let mut idle: Vec<_> = idle.map(|(key, bucket)| (bucket.rested_at, *key)).collect();
        idle.sort_unstable_by_key(|(rested_at, _)| *rested_at);
        for (_, key) in idle.iter().take(CAPACITY / 2) {
            self.0.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{
        super::rules::{About, Counts},
        *,
    };

    const WRONG: Option<Code> = Some(Code::Unauthorized);
    const RULE: Rule = Rule {
        what: "tries",
        counts: Counts::Guesses,
        about: About::Login,
        per_subject: Rate { burst: 2, refill: Duration::from_secs(30) },
        per_source: Rate { burst: 3, refill: Duration::from_secs(5) },
    };

    fn keys(uid: u32, subject: u64) -> [Key; 2] {
        [Some(subject), None].map(|subject| Key { rule: &RULE, source: Source::Uid(uid), subject })
    }

    /// The seconds to wait, or 0 if the wrong guess was made.
    fn guess(ledger: &mut Ledger, keys: [Key; 2], seconds: i64) -> u64 {
        let now = Time::from_seconds(seconds);
        match ledger.reserve(&keys, now) {
            Verdict::Spent(_, wait) => wait.as_secs(),
            verdict => {
                assert_eq!(verdict, Verdict::Go);
                ledger.settle(&keys, WRONG, now);
                0
            }
        }
    }

    #[test]
    fn a_subject_runs_out_before_its_uid_and_other_uids_never_do() {
        let mut ledger = Ledger::default();
        #[rustfmt::skip]
        let steps = [
            // uid, subject, time, wait
            (1, 1, 100, 0), (1, 1, 100, 0), (1, 1, 100, 30), (1, 2, 100, 0), (1, 3, 100, 5),
            (2, 1, 100, 0), (1, 3, 105, 0), (1, 1, 129, 1), (1, 1, 130, 0), (1, 1, 130, 30),
            // The clock is set back.
            (1, 1, 10, 30), (1, 1, 40, 0),
        ];
        for step @ (uid, subject, time, wait) in steps {
            assert_eq!(guess(&mut ledger, keys(uid, subject), time), wait, "{step:?}");
        }
    }

    #[test]
    fn calls_in_flight_hold_the_allowance_and_good_ones_give_it_back() {
        let (mut ledger, keys, now) = (Ledger::default(), keys(1, 1), Time::from_seconds(100));
        let verdicts = [(); 3].map(|()| ledger.reserve(&keys, now));
        assert_eq!(verdicts, [Verdict::Go, Verdict::Go, Verdict::Busy]);
        ledger.settle(&keys, None, now);
        assert_eq!(ledger.reserve(&keys, now), Verdict::Go);
        ledger.settle(&keys, None, now);
        ledger.settle(&keys, Some(Code::Sealed), now);
        assert!(ledger.0.is_empty());
    }

    #[test]
    fn memory_is_bounded_and_the_worst_guesser_is_forgotten_last() {
        let mut ledger = Ledger::default();
        assert_eq!([(); 3].map(|()| guess(&mut ledger, keys(0, 0), 100)), [0, 0, 30]);
        for uid in 1..=CAPACITY as u32 {
            assert_eq!(guess(&mut ledger, keys(uid, 0), 100), 0);
            assert!(ledger.0.len() <= CAPACITY + 1);
        }
        assert_eq!(guess(&mut ledger, keys(0, 0), 100), 30);
    }
}
