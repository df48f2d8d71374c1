//! Backups: taken by a caller or on a schedule, and restored with the daemon stopped.

mod file;
pub mod restore;
mod schedule;
mod snapshot;

use std::{sync::Arc, time::Duration};

use bursar_shared::{
    Code, Result,
    api::{BackupCreate, BackupFinish, BackupInfo, BackupPart, BackupRead},
    names::Name,
    time::Time,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use self::schedule::{Schedule, Settings};
use self::snapshot::Snapshot;
use crate::{
    engine::{Call, Engine, Origin},
    rpc::Progress,
};

const MOST_WAITING: usize = 2;
const IDLE: Duration = Duration::from_mins(10);

/// The snapshots that callers are reading, each with the time of its last use, oldest first.
pub struct Snapshots {
    waiting: Mutex<Vec<(Arc<Snapshot>, Time)>>,
    /// Two copies at once could each find room that only one of them has.
    copying: Semaphore,
}

impl Default for Snapshots {
    fn default() -> Self {
        Self { waiting: Mutex::default(), copying: Semaphore::new(1) }
    }
}

impl Snapshots {
    pub fn drop_stale(&self, call: &Call) {
        let is_open = call.memory.seal.keys().is_some();
        self.waiting.lock().retain(|(_, used_at)| is_open && call.now < *used_at + IDLE);
    }

    /// The one that has waited longest gives way, so that abandoned ones never stop a backup.
    fn keep(&self, snapshot: Arc<Snapshot>, now: Time) {
        let mut waiting = self.waiting.lock();
        waiting.retain(|(other, _)| other.id != snapshot.id);
        waiting.push((snapshot, now));
        let excess = waiting.len().saturating_sub(MOST_WAITING);
        waiting.drain(..excess);
    }

    fn named(&self, id: &Name) -> Result<Arc<Snapshot>> {
        let waiting = self.waiting.lock();
        let found = waiting.iter().find(|(snapshot, _)| snapshot.id == *id);
        found.map(|(snapshot, _)| snapshot.clone()).ok_or_else(|| {
            Code::NotFound
                .error(format!("the backup {id} is gone: it was finished, or left unread too long"))
                .hint("take the backup again")
        })
    }
}

async fn take(engine: &Arc<Engine>, progress: &mut Progress<'_>) -> Result<Arc<Snapshot>> {
    let _turn = engine.env.snapshots.copying.acquire().await;
    Snapshot::take(engine, progress).await.map(Arc::new)
}

pub async fn create(
    engine: &Arc<Engine>,
    origin: Arc<Origin>,
    _: BackupCreate,
    progress: &mut Progress<'_>,
) -> Result<BackupInfo> {
    let taken = take(engine, progress).await;
    let record = move |call: &mut Call| taken.inspect(|snapshot| snapshot.note(call));
    // No part can be read before the row is durable.
    let snapshot = engine.write(origin, record).await.result?;
    engine.env.snapshots.keep(snapshot.clone(), (engine.env.clock)());
    Ok(snapshot.info())
}

pub fn read(call: &mut Call, params: BackupRead) -> Result<BackupPart> {
    let snapshot = call.env.snapshots.named(&params.id)?;
    call.env.snapshots.keep(snapshot.clone(), call.now);
    Ok(BackupPart { data_base64: snapshot.part(call.db.keys()?, params.part)?.into() })
}

pub fn finish(call: &mut Call, params: BackupFinish) -> Result<BackupInfo> {
    let snapshot = call.env.snapshots.named(&params.id)?;
    call.env.snapshots.waiting.lock().retain(|(other, _)| other.id != params.id);
    snapshot.stored(call).map(|()| snapshot.info())
}
