//! A limit of so many requests a second for each address or subject. The gateway and the key holder
//! each count for themselves.

use std::{
    collections::HashMap,
    hash::Hash,
    num::NonZeroU32,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result,
    rate::{Allowance, Rate},
};
use parking_lot::Mutex;

/// How many seconds' worth of requests may come at once.
const BURST_SECONDS: u32 = 10;

pub struct PerSecondLimit<K> {
    per_second: NonZeroU32,
    started: Instant,
    allowances: Mutex<HashMap<K, Allowance>>,
}

impl<K: Hash + Eq> PerSecondLimit<K> {
    pub fn new(per_second: NonZeroU32) -> Self {
        Self { per_second, started: Instant::now(), allowances: Mutex::default() }
    }

    /// `what` completes the message "too many ...".
    pub fn admit(&self, key: K, what: &str) -> Result<()> {
        let (per_second, now) = (self.per_second.get(), self.started.elapsed());
        let rate = Rate {
            burst: per_second.saturating_mul(BURST_SECONDS),
            refill: Duration::from_secs(1) / per_second,
        };
        let mut allowances = self.allowances.lock();
        let allowance = allowances.entry(key).or_default();
        let wait = allowance.wait(rate, 1, now);
        if wait.is_zero() {
            allowance.spend(rate, 1, now);
            return Ok(());
        }
        Err(Code::RateLimited
            .error(format!("too many {what}: the limit is {per_second} a second"))
            .hint("slow down, and try again")
            .with(|details| details.limit = Some(per_second as usize))
            .retry_after(wait))
    }

    /// Drops the entries whose allowance has refilled completely.
    pub fn forget_idle(&self) {
        let (now, mut allowances) = (self.started.elapsed(), self.allowances.lock());
        allowances.retain(|_, allowance| !allowance.owed(now).is_zero());
        allowances.shrink_to_fit();
    }
}
