//! Rate limits, which a call must pass before any costly work is done for it.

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
    released: Notify,
    /// Subjects are stored as keyed hashes, since one may be long, or may be a password typed into
    /// the wrong field.
    hasher: RandomState,
}

/// A call's reservation of its allowances, which is released on drop.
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
            released: Notify::new(),
            hasher: RandomState::new(),
        }
    }

    /// Waits while calls in flight have reserved all that is left of an allowance. This way a burst
    /// of guesses cannot exceed the allowance, and a burst of valid logins is never refused.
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
            // Guesses at one name from many addresses must not use up the allowance of other names.
            if source != Source::Network || rule.about == LimitSubject::Nobody {
                keys.push(AllowanceKey { rule, source, subject: None });
            }
        }
        while !keys.is_empty() {
            // Subscribe before reserving, so that a permit released in between still wakes this
            // task.
            let released = self.released.notified();
            let verdict = self.allowances.lock().reserve(&keys, (self.clock)());
            match verdict {
                Admission::Admitted => break,
                Admission::Busy => released.await,
                Admission::Exhausted(key, wait) => return Err(refusal(key, wait)),
            }
        }
        // A permit that is dropped with no outcome counts as a wrong guess.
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
            let Throttle { clock, allowances, released, .. } = self.throttle;
            allowances.lock().release(&self.keys, self.outcome, clock());
            released.notify_waiters();
        }
    }
}

/// Cuts a token to `bsr_KIND_PUBLICID`, so that all guesses at one token share a subject.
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
