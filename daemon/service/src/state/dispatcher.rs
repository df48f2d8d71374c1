//! What the dispatcher of notifications keeps in memory.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use bursar_ipc::sender::Batch;
use bursar_shared::{
    api::Target,
    names::{Name, Namespace},
};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::task::TaskTracker;

/// Everything that one delivery attempt needs, so that it can continue without the vault's keys.
pub struct Delivery {
    pub channel: ChannelRef,
    pub target: Target,
    pub batch: Batch,
}

/// Identifies the channel that a delivery is for.
#[derive(Clone)]
pub struct ChannelRef {
    pub id: String,
    pub namespace: Namespace,
    pub name: Name,
}

/// Allows one delivery at a time to a channel, and holds the ids of the notices delivered last.
type ChannelLock = tokio::sync::Mutex<Vec<String>>;

#[derive(Default)]
pub struct Dispatcher {
    pub wake: Notify,
    locks: Mutex<HashMap<String, Weak<ChannelLock>>>,
    /// The deliveries that were prepared just before a seal.
    pub last_deliveries: Mutex<Vec<Delivery>>,
    pub tasks: TaskTracker,
}

impl Dispatcher {
    /// This is safe to call before the commit, because the dispatcher reads the outbox on the
    /// writer, and so queues behind that commit.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    pub fn queue_last_deliveries(&self, deliveries: Vec<Delivery>) {
        self.last_deliveries.lock().extend(deliveries);
        self.wake();
    }

    pub fn lock(&self, channel: &str) -> Arc<ChannelLock> {
        let mut locks = self.locks.lock();
        locks.get(channel).and_then(Weak::upgrade).unwrap_or_else(|| {
            let lock = Arc::default();
            locks.retain(|_, lock| lock.strong_count() > 0);
            locks.insert(channel.into(), Arc::downgrade(&lock));
            lock
        })
    }
}
