//! The shares that have been given towards a quorum. They are only ever in memory.

use std::sync::Arc;

use bursar_shared::{Result, limits, time::Time};

use crate::{
    key::UnsealKey,
    share::{Share, ShareRefusal},
};

#[derive(Clone, Default)]
pub struct SubmittedShares {
    shares: Vec<Arc<Share>>,
    since: Option<Time>,
}

impl SubmittedShares {
    pub fn numbers(&self) -> Vec<u8> {
        let mut numbers: Vec<_> = self.shares.iter().map(|share| share.number).collect();
        numbers.sort_unstable();
        numbers
    }

    pub fn count(&self) -> usize {
        self.shares.len()
    }

    pub fn lapses_at(&self) -> Option<Time> {
        self.since.map(|since| since + limits::UNSEAL_PROGRESS)
    }

    pub fn require_new(&self, share: Share) -> Result<Share, ShareRefusal> {
        let repeated = self.shares.iter().any(|given| given.number == share.number);
        if repeated { Err(ShareRefusal::AlreadyGiven(share.number)) } else { Ok(share) }
    }

    /// Returns these shares plus one more, which the caller has already verified.
    pub fn with(&self, share: Share, now: Time) -> Self {
        let shares = self.shares.iter().cloned().chain([Arc::new(share)]).collect();
        Self { shares, since: self.since.or(Some(now)) }
    }

    /// Rebuilds the key, or returns `None` if there is no quorum yet.
    pub fn key(&self, threshold: u8) -> Option<UnsealKey> {
        Share::combine(self.shares.iter().map(Arc::as_ref), threshold)
    }

    /// The hint after a refused share, which says how many more are needed.
    pub fn still_needed(&self, threshold: u8) -> String {
        let needed = usize::from(threshold).saturating_sub(self.count());
        let verb = if needed == 1 { "is" } else { "are" };
        match self.count() {
            0 => format!("no share has been given yet; {needed} {verb} needed"),
            1 => format!("the share given so far still counts; {needed} more {verb} needed"),
            given => {
                format!("the {given} shares given so far still count; {needed} more {verb} needed")
            }
        }
    }
}
