//! The copies of the database that callers are reading as backups.

use std::{fs::File, sync::Arc, time::Duration};

use bursar_shared::{Code, Result, names::Name, time::Time};
use bursar_store::BackupHead;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

/// A copy of the database for a backup. It holds no key, so a seal has nothing to wipe here.
pub struct Snapshot {
    pub id: Name,
    pub head: BackupHead,
    /// The file is in the state directory but has no name, so that a crash cannot leave it behind.
    pub copy: File,
}

const MOST_WAITING: usize = 2;

const IDLE: Duration = Duration::from_mins(10);

/// The snapshots that callers are reading, each with the time of its last use, oldest first.
pub struct Snapshots {
    waiting: Mutex<Vec<(Arc<Snapshot>, Time)>>,
    /// Allows one copy at a time. Two could both pass the free-space check with room for only one.
    pub copying: Semaphore,
}

impl Default for Snapshots {
    fn default() -> Self {
        Self { waiting: Mutex::default(), copying: Semaphore::new(1) }
    }
}

impl Snapshots {
    pub fn drop_stale(&self, is_open: bool, now: Time) {
        self.waiting.lock().retain(|(_, used_at)| is_open && now < *used_at + IDLE);
    }

    /// Evicts the least recently used snapshot, so that abandoned ones never block a backup.
    pub fn keep(&self, snapshot: Arc<Snapshot>, now: Time) {
        let mut waiting = self.waiting.lock();
        waiting.retain(|(other, _)| other.id != snapshot.id);
        waiting.push((snapshot, now));
        let excess = waiting.len().saturating_sub(MOST_WAITING);
        waiting.drain(..excess);
    }

    pub fn remove(&self, id: &Name) {
        self.waiting.lock().retain(|(other, _)| other.id != *id);
    }

    pub fn named(&self, id: &Name) -> Result<Arc<Snapshot>> {
        let waiting = self.waiting.lock();
        let found = waiting.iter().find(|(snapshot, _)| snapshot.id == *id);
        found.map(|(snapshot, _)| snapshot.clone()).ok_or_else(|| {
            Code::NotFound
                .error(format!("the backup {id} is gone: it was finished, or left unread too long"))
                .hint("take the backup again")
        })
    }
}
