//! So many a second for each address, or each subject.

use std::{hash::Hash, num::NonZeroU32};

use bursar_shared::{Code, Result};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};

/// How many seconds' worth may come at once.
const BURST_SECONDS: NonZeroU32 = NonZeroU32::MIN.saturating_add(9);

pub struct Rate<K: Hash + Eq + Clone> {
    limiter: DefaultKeyedRateLimiter<K>,
    per_second: NonZeroU32,
}

impl<K: Hash + Eq + Clone> Rate<K> {
    pub fn new(per_second: NonZeroU32) -> Self {
        let quota =
            Quota::per_second(per_second).allow_burst(per_second.saturating_mul(BURST_SECONDS));
        Self { limiter: RateLimiter::keyed(quota), per_second }
    }

    /// `what` finishes "too many ...".
    pub fn admit(&self, key: &K, what: &str) -> Result<()> {
        self.limiter.check_key(key).map_err(|refusal| {
            Code::RateLimited
                .error(format!("too many {what}: the limit is {} a second", self.per_second))
                .hint("slow down, and try again")
                .with(|details| details.limit = Some(self.per_second.get() as usize))
                .retry_after(refusal.wait_time_from(self.limiter.clock().now()))
        })
    }

    pub fn forget_rested(&self) {
        self.limiter.retain_recent();
        self.limiter.shrink_to_fit();
    }
}
