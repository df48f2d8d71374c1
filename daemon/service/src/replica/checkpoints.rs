//! Lets Litestream checkpoint the write-ahead log only while nothing is committed.
//!
//! Litestream 0.5.10 copies the log and then checkpoints it, with no lock across the two steps. A
//! commit between them never reaches the replica, which is then corrupt. So the daemon pins the log.
//! When the log has grown long, it pauses its commits, has Litestream copy them all, and only then
//! lifts the pin.

use std::{sync::Arc, time::Duration};

use bursar_config::{CommandConfig, ReplicaConfig};
use bursar_shared::{Result, error::OrFail};
use bursar_store::{Connection, wal_pin};
use tokio::{runtime::Handle, time::timeout};

use crate::{commands, state::Engine};

/// The log is checkpointed each time it has grown by this many pages, which is 64 MiB.
const PAGES_BETWEEN_CHECKPOINTS: i64 = 16_384;
/// How long the paused writer waits for each of Litestream's two steps.
const STEP_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct WalCheckpoints {
    /// What the last attempt left in the log. One that fails is thus not repeated at once.
    pages_left: i64,
}

#[derive(PartialEq)]
enum SyncOutcome {
    Copied,
    Failed,
    TimedOut,
}

impl WalCheckpoints {
    pub async fn checkpoint_if_due(&mut self, engine: &Arc<Engine>) -> Result<()> {
        let config = engine.services.config().replica.clone();
        if config.is_none() && !engine.services.wal_pin.lock().is_held() {
            return Ok(());
        }
        let (own, is_wanted) = (engine.clone(), config.is_some());
        let pages = engine.between_commits(move |writer| set_pin(&own, writer, is_wanted)).await?;
        self.pages_left = self.pages_left.min(pages);
        if let Some(config) = config
            && pages - self.pages_left >= PAGES_BETWEEN_CHECKPOINTS
        {
            self.pages_left = pages;
            self.pages_left = checkpoint(engine, &config).await?;
        }
        Ok(())
    }
}

/// Follows a reload that has added or removed the replica. Returns the log's length.
fn set_pin(engine: &Engine, writer: &Connection, is_wanted: bool) -> Result<i64> {
    let mut pin = engine.services.wal_pin.lock();
    match is_wanted {
        true => pin.hold(writer, &engine.env.state_dir.database())?,
        false => pin.release(writer)?,
    }
    wal_pin::wal_pages(writer)
}

/// Returns the log's length afterwards.
async fn checkpoint(engine: &Arc<Engine>, config: &ReplicaConfig) -> Result<i64> {
    let database =
        std::path::absolute(engine.env.state_dir.database()).or_fail("find the database")?;
    let command = config.local_sync(&database);
    // Most of the copying is done before the pause.
    let first = sync(engine, &command, config.max_lag).await;
    let (own, runtime) = (engine.clone(), Handle::current());
    let paused = move |writer: &Connection| {
        let sync_now = || runtime.block_on(sync(&own, &command, STEP_TIMEOUT));
        let lift_for = |work: &dyn Fn()| own.services.wal_pin.lock().lift_for(work);
        match first {
            // With a long log, each of Litestream's syncs ends in a checkpoint.
            SyncOutcome::Copied if sync_now() == SyncOutcome::Copied => {
                lift_for(&|| _ = sync_now())?
            }
            // Litestream is not running. When it starts, it copies the whole database again.
            SyncOutcome::Failed => lift_for(&|| _ = wal_pin::checkpoint(writer))?,
            _ => {}
        }
        wal_pin::wal_pages(writer)
    };
    engine.between_commits(paused).await
}

async fn sync(engine: &Engine, command: &CommandConfig, limit: Duration) -> SyncOutcome {
    let running = commands::pipe(&engine.services.launcher, command, Vec::new().into());
    match timeout(limit, running).await {
        Ok(Ok(status)) if status.success() => SyncOutcome::Copied,
        Ok(_) => SyncOutcome::Failed,
        Err(_) => SyncOutcome::TimedOut,
    }
}
