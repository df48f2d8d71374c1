//! What every call can reach and no transaction covers: settings, the clock, caches and counters.

use std::{collections::BTreeMap, sync::Arc};

use bursar_shared::{
    api::{Caller, MemoryLock},
    time::Time,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{Context, Origin};
use crate::{
    attestation::connections::Connections,
    audit::{Health, Traffic},
    backup::Snapshots,
    broker::Broker,
    notify::Courier,
    policies::RuleCache,
    process::{Config, StateDir},
    throttle::Throttle,
};

/// The daemon's only source of the time of day.
pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

pub struct Environment {
    pub config: Config,
    pub state_dir: StateDir,
    pub clock: Clock,
    pub memory_lock: MemoryLock,
    pub uid: u32,
    pub courier: Courier,
    pub snapshots: Snapshots,
    pub broker: Broker,
    pub rules: RuleCache,
    pub throttle: Throttle,
    pub connections: Connections,
    pub traffic: Mutex<Traffic>,
    pub health: Mutex<Health>,
    /// Why the last commit failed, until one succeeds.
    pub storage_fault: Mutex<Option<String>>,
    /// Why each part of the daemon's own work failed, until it works again.
    pub faults: Mutex<BTreeMap<&'static str, String>>,
    /// Bounds the memory that a burst of logins can take: each Argon2 run holds one permit.
    pub hashing: Semaphore,
    /// One pass over the whole audit log at a time.
    pub scanning: Semaphore,
    own_context: Arc<Context>,
}

impl Environment {
    pub fn new(config: Config, state_dir: StateDir, clock: Clock, memory_lock: MemoryLock) -> Self {
        let (uid, gid) = (nix::unistd::geteuid().as_raw(), nix::unistd::getegid().as_raw());
        let own = Caller { uid, gid, pid: nix::unistd::getpid().as_raw(), ..Caller::default() };
        Self {
            throttle: Throttle::new(clock.clone()),
            connections: Connections::default(),
            config,
            state_dir,
            clock,
            memory_lock,
            uid,
            courier: Courier::default(),
            snapshots: Snapshots::default(),
            broker: Broker::default(),
            rules: RuleCache::default(),
            traffic: Mutex::default(),
            health: Mutex::default(),
            storage_fault: Mutex::default(),
            faults: Mutex::default(),
            hashing: Semaphore::new(2),
            scanning: Semaphore::new(1),
            own_context: Context::new(own, None),
        }
    }

    /// The origin of work that the daemon does of its own accord.
    pub fn origin(&self, action: &'static str) -> Arc<Origin> {
        Arc::new(Origin::internal(action, self.own_context.clone()))
    }
}
