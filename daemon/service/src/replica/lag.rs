//! Measures how far the replica lags.

use std::{sync::Arc, time::Duration};

use bursar_engine::SealState;
use bursar_model::{Action, Topic};
use bursar_shared::{api::Outcome, time::Time};

use super::litestream::{self, SyncFailure};
use crate::{
    notify,
    state::{Call, Engine, ReplicaProgress},
};

#[derive(Default)]
pub struct ReplicaWatch {
    /// The newest audit row that the replica is known to hold.
    confirmed_seq: Option<u64>,
    last_attempt: Option<Time>,
}

impl ReplicaWatch {
    pub async fn check_if_due(&mut self, engine: &Arc<Engine>) {
        let Some(config) = engine.services.config().replica.clone() else {
            *self = Self::default();
            *engine.services.replica.lock() = None;
            engine.env.warnings.clear(Topic::Replica);
            return;
        };
        // The time is read first, so that every commit before it is at or below `seq`.
        let (now, seq) = ((engine.env.clock)(), engine.state().chain.tail().head.seq);
        engine.services.replica.lock().get_or_insert(ReplicaProgress::unconfirmed(now));
        let is_recent = |last: Time| (last..last + config.check_every).contains(&now);
        if self.confirmed_seq != Some(seq) && self.last_attempt.is_some_and(is_recent) {
            return;
        }
        let outcome = if self.confirmed_seq == Some(seq) {
            Ok(())
        } else {
            self.last_attempt = Some(now);
            litestream::sync(engine, |database| config.confirmation(database), config.max_lag).await
        };
        if outcome.is_ok() {
            self.confirmed_seq = Some(seq);
        }
        let progress = {
            let mut progress = engine.services.replica.lock();
            let progress = progress.get_or_insert(ReplicaProgress::unconfirmed(now));
            match outcome {
                Ok(()) => *progress = ReplicaProgress::confirmed(now),
                Err(SyncFailure::NotCopying(why) | SyncFailure::Unknown(why)) => {
                    progress.failure = Some(why)
                }
            }
            progress.clone()
        };
        report(engine, &progress, config.max_lag).await;
    }
}

/// Writes an audit row when the lag passes its limit and when it recovers. Channels hear of the first.
async fn report(engine: &Engine, progress: &ReplicaProgress, max_lag: Duration) {
    let (warnings, now) = (&engine.env.warnings, (engine.env.clock)());
    let (lag, finding) = (progress.lag(now), progress.finding(now));
    let is_behind = lag > max_lag;
    let has_changed = match is_behind {
        true => warnings.set(Topic::Replica, format!("{finding}; {}", ReplicaProgress::REMEDY)),
        false => warnings.clear(Topic::Replica),
    };
    if !has_changed {
        return;
    }
    tracing::warn!("{finding}");
    let record = move |call: &mut Call| {
        call.record();
        call.note("lag_seconds", lag.as_secs());
        if is_behind {
            call.entry.outcome = Outcome::Error;
        }
        if is_behind && call.state.seal.keys().is_some() {
            notify::events::backup_failed(call, finding)?;
        }
        Ok(())
    };
    // The status shows a storage fault.
    let _ = engine.write_internal(Action::ReplicaLag, record).await;
}
