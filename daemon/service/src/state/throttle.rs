//! Rate limits. A call takes its turn here before anything costly is done for it.

use std::{
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use bursar_engine::Clock;
use bursar_model::{Admission, AllowanceKey, Allowances, LimitSubject, rate_limits};
use bursar_shared::{Code, Error, Result, api::Source, methods::RateLimit};
use parking_lot::Mutex;
use tokio::sync::Notify;

pub struct Throttle {
    clock: Clock,
    allowances: Mutex<Allowances>,
    settled: Notify,
    /// Subjects are kept as keyed hashes: one may be long, or a password typed into the wrong field.
    hasher: RandomState,
}

/// A call's hold on its allowances, which ends on drop.
pub struct RateLimitPermit<'a> {
    throttle: &'a Throttle,
    keys: Vec<AllowanceKey>,
    outcome: Option<Code>,
}

impl Throttle {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            allowances: Mutex::default(),
            settled: Notify::new(),
            hasher: RandomState::new(),
        }
    }

    /// Waits while calls in flight hold all that is left. So a burst of guesses cannot overdraw an
    /// allowance, and a burst of good logins is never refused.
    pub async fn admit(
        &self,
        limit: RateLimit,
        source: Source,
        subject: impl Fn(LimitSubject) -> Option<String>,
    ) -> Result<RateLimitPermit<'_>> {
        let mut keys = Vec::new();
        let own = rate_limits::per_source(limit).iter().map(|rule| (rule, source));
        let shared =
            rate_limits::across_addresses(limit).iter().map(|rule| (rule, Source::Network));
        for (rule, source) in own.chain(shared.filter(|_| !matches!(source, Source::Uid(_)))) {
            let hash = subject(rule.about).map(|text| self.hasher.hash_one(public_part(&text)));
            keys.extend(hash.map(|hash| AllowanceKey { rule, source, subject: Some(hash) }));
            // One name's guessers must not use up what all names have.
            if source != Source::Network || rule.about == LimitSubject::Nobody {
                keys.push(AllowanceKey { rule, source, subject: None });
            }
        }
        while !keys.is_empty() {
            // Made before the look, so that a turn that ends in between still wakes it.
            let settled = self.settled.notified();
            let verdict = self.allowances.lock().reserve(&keys, (self.clock)());
            match verdict {
                Admission::Go => break,
                Admission::Busy => settled.await,
                Admission::Spent(key, wait) => return Err(refusal(key, wait)),
            }
        }
        // A turn that is dropped with no outcome counts as a wrong guess.
        Ok(RateLimitPermit { throttle: self, keys, outcome: Some(Code::Unauthorized) })
    }
}

impl RateLimitPermit<'_> {
    pub fn end<T>(mut self, result: &Result<T>) {
        self.outcome = result.as_ref().err().map(|error| error.code);
    }
}

impl Drop for RateLimitPermit<'_> {
    fn drop(&mut self) {
        if !self.keys.is_empty() {
            let Throttle { clock, allowances, settled, .. } = self.throttle;
            allowances.lock().settle(&self.keys, self.outcome, clock());
            settled.notify_waiters();
        }
    }
}

/// Guesses at one token share a subject: `bsr_KIND_PUBLICID`.
fn public_part(text: &str) -> &str {
    let secret = text.match_indices('_').nth(2).filter(|_| text.starts_with("bsr_"));
    secret.map_or(text, |(start, _)| &text[..start])
}

fn refusal(key: AllowanceKey, wait: Duration) -> Error {
    let whose = if key.subject.is_some() { " for this name or token" } else { "" };
    let error = Code::RateLimited
        .error(format!("too many {} from {}{whose}", key.rule.what, key.source))
        .with(|details| details.limit = Some(key.rate().burst as usize))
        .retry_after(wait);
    let seconds = error.details.retry_after_seconds.unwrap_or_default();
    let spared = if key.source == Source::Network {
        "the vault's own machine is"
    } else {
        "other users are"
    };
    error.hint(format!("try again in {seconds} s; {spared} not held up"))
}
