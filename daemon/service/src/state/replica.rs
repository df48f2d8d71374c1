//! What is known of the replica, in memory only.

use std::time::Duration;

use bursar_shared::time::{Time, brief};

#[derive(Debug, Clone)]
pub struct ReplicaProgress {
    /// The replica holds every commit from before this time. Until the first confirmation, it is
    /// the time at which the watch began.
    since: Time,
    is_confirmed: bool,
    /// Why the last check failed.
    pub failure: Option<String>,
}

impl ReplicaProgress {
    pub const REMEDY: &str = "see why with `journalctl --unit bursar-replica`";

    pub fn unconfirmed(since: Time) -> Self {
        Self { since, is_confirmed: false, failure: None }
    }

    pub fn confirmed(at: Time) -> Self {
        Self { since: at, is_confirmed: true, failure: None }
    }

    pub fn is_healthy(&self) -> bool {
        self.is_confirmed && self.failure.is_none()
    }

    pub fn lag(&self, now: Time) -> Duration {
        now.since(self.since)
    }

    pub fn finding(&self, now: Time) -> String {
        let lag = brief(self.lag(now).max(Duration::from_secs(1)));
        let state = match self.is_confirmed {
            true => format!("the replica is at most {lag} behind"),
            false => format!("the replica has confirmed nothing for {lag}"),
        };
        self.failure.iter().fold(state, |state, cause| format!("{state}: {cause}"))
    }
}
