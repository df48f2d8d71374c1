//! Lets Litestream checkpoint the write-ahead log only while nothing is committed.
//!
//! Litestream 0.5.10 copies the log and then checkpoints it, with no lock across the two steps. A
//! commit between them never reaches the replica, which is then corrupt. So the daemon pins the log.
//! When the log has grown long, it pauses its commits, has Litestream copy them all, and only then
//! lifts the pin.

use std::{sync::Arc, time::Duration};

use bursar_config::ReplicaConfig;
use bursar_shared::Result;
use bursar_store::{Connection, wal_pin};
use tokio::runtime::Handle;

use super::litestream::{self, SyncFailure};
use crate::state::Engine;

/// The log is checkpointed each time it has grown by this many pages, which is 64 MiB.
const PAGES_BETWEEN_CHECKPOINTS: i64 = 16_384;
/// How long the paused writer waits for each of Litestream's two steps.
const STEP_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct WalCheckpoints {
    /// What the last attempt left in the log. One that fails is thus not repeated at once.
    pages_left: i64,
}

impl WalCheckpoints {
    pub async fn checkpoint_if_due(&mut self, engine: &Arc<Engine>) -> Result<()> {
        let Some(config) = engine.services.config().replica.clone() else { return Ok(()) };
        let pages = engine.between_commits(wal_pin::wal_pages).await?;
        self.pages_left = self.pages_left.min(pages);
        if pages - self.pages_left >= PAGES_BETWEEN_CHECKPOINTS {
            self.pages_left = pages;
            self.pages_left = checkpoint(engine, config).await?;
        }
        Ok(())
    }
}

/// Returns the log's length afterwards.
async fn checkpoint(engine: &Arc<Engine>, config: ReplicaConfig) -> Result<i64> {
    // Most of the copying is done before the pause.
    let first = litestream::sync(engine, |path| config.local_sync(path), config.max_lag).await;
    let (own, runtime) = (engine.clone(), Handle::current());
    let paused = move |writer: &Connection| {
        let sync_now = || {
            runtime.block_on(litestream::sync(&own, |path| config.local_sync(path), STEP_TIMEOUT))
        };
        let lift_for = |work: &dyn Fn()| own.services.wal_pin.lock().lift_for(work);
        match first {
            // With a long log, each of Litestream's syncs ends in a checkpoint.
            Ok(()) if sync_now().is_ok() => lift_for(&|| _ = sync_now())?,
            // Litestream is not running. When it starts, it copies the whole database again.
            Err(SyncFailure::NotCopying(_)) => lift_for(&|| _ = wal_pin::checkpoint(writer))?,
            _ => {}
        }
        wal_pin::wal_pages(writer)
    };
    engine.between_commits(paused).await
}
