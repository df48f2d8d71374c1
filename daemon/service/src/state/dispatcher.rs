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

/// Everything that one attempt needs, so that it can go on without the vault's keys.
pub struct Delivery {
    pub channel: ChannelRef,
    pub target: Target,
    pub batch: Batch,
}

/// Which channel a parcel is for.
#[derive(Clone)]
pub struct ChannelRef {
    pub id: String,
    pub namespace: Namespace,
    pub name: Name,
}

/// Holds the ids of the notices that the lane delivered last.
type ChannelLock = tokio::sync::Mutex<Vec<String>>;

#[derive(Default)]
pub struct Dispatcher {
    pub wake: Notify,
    locks: Mutex<HashMap<String, Weak<ChannelLock>>>,
    /// Packed just before a seal.
    pub last_deliveries: Mutex<Vec<Delivery>>,
    pub tasks: TaskTracker,
}

impl Dispatcher {
    /// Safe before the commit: the courier looks through the writer, and so queues behind it.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    pub fn hand_over(&self, deliveries: Vec<Delivery>) {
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
