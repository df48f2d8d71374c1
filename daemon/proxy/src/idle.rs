//! Time-outs that count from the last byte that moved, so that a long stream is never cut.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

/// When a connection last carried something, in either direction.
#[derive(Clone)]
pub struct Activity(Arc<Mutex<Instant>>);

impl Activity {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    pub fn touch(&self) {
        *self.0.lock() = Instant::now();
    }

    /// Counts the time that `work` takes as activity.
    pub async fn keep_alive_during<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            self.touch();
            if let Ok(result) = tokio::time::timeout(Duration::from_millis(500), &mut work).await {
                return result;
            }
        }
    }

    /// Ends once nothing has moved for `span`.
    pub async fn idle_for(&self, span: Duration) {
        let due = || *self.0.lock() + span;
        while Instant::now() < due() {
            sleep_until(due()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_idle_time_counts() {
        let (activity, started) = (Activity::new(), Instant::now());
        let trickle = async {
            for _ in 0..10 {
                tokio::time::sleep(Duration::from_secs(9)).await;
                activity.touch();
            }
        };
        let timed_out = async {
            activity.idle_for(Duration::from_secs(10)).await;
            started.elapsed().as_secs()
        };
        assert_eq!(tokio::join!(trickle, timed_out).1, 100);
    }
}
