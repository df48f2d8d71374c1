//! Bounds the connections of a child's listener, so that those with no credential lock nobody out.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// What closes each connection that has presented no valid credential, oldest first.
type Unauthenticated = Arc<Mutex<BTreeMap<u64, CancellationToken>>>;

pub struct ConnectionSlots {
    free: Arc<Semaphore>,
    unauthenticated: Unauthenticated,
    taken: u64,
}

/// One connection's place, which is free again once this is dropped.
pub struct Slot {
    handle: SlotHandle,
    evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

/// With this, the code that serves a connection reports a valid credential.
#[derive(Clone)]
pub struct SlotHandle {
    number: u64,
    unauthenticated: Unauthenticated,
}

impl ConnectionSlots {
    pub fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), unauthenticated: Arc::default(), taken: 0 }
    }

    /// Whether every slot belongs to an authenticated connection, so that [`Self::take`] would wait.
    pub fn are_all_authenticated(&self) -> bool {
        self.free.available_permits() == 0 && self.unauthenticated.lock().is_empty()
    }

    /// If no slot is free, this closes the oldest connection that is not authenticated.
    pub async fn take(&mut self) -> Option<Slot> {
        if self.free.available_permits() == 0
            && let Some((_, oldest)) = self.unauthenticated.lock().pop_first()
        {
            oldest.cancel();
        }
        let permit = self.free.clone().acquire_owned().await.ok()?;
        let evicted = CancellationToken::new();
        self.taken += 1;
        self.unauthenticated.lock().insert(self.taken, evicted.clone());
        let handle =
            SlotHandle { number: self.taken, unauthenticated: self.unauthenticated.clone() };
        Some(Slot { handle, evicted, _permit: permit })
    }
}

impl Slot {
    pub fn handle(&self) -> SlotHandle {
        self.handle.clone()
    }

    /// Runs the connection until it ends, or until a newer one needs its slot.
    pub async fn serve(self, connection: impl Future) {
        self.evicted.run_until_cancelled(connection).await;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.handle.unauthenticated.lock().remove(&self.handle.number);
    }
}

impl SlotHandle {
    /// From now on the connection is never closed to make room.
    pub fn mark_authenticated(&self) {
        self.unauthenticated.lock().remove(&self.number);
    }

    pub fn is_unauthenticated(&self) -> bool {
        self.unauthenticated.lock().contains_key(&self.number)
    }
}
