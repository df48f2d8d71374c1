//! What every call can reach and no transaction covers: settings, the clock, caches and counters.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
};

use bursar_shared::{
    api::{Caller, MemoryLock},
    time::{self, Time},
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{Clock, Clocks, Context, Origin, clock::Sceptic};
use crate::{
    attestation::connections::Connections,
    audit::{Health, Traffic},
    backup::Snapshots,
    broker::Broker,
    gateway::Gateway,
    notify::Courier,
    oidc::Issuers,
    policies::RuleCache,
    process::{Config, StateDir},
    throttle::Throttle,
};

pub struct Environment {
    pub config: Config,
    pub state_dir: StateDir,
    pub clock: Clock,
    pub memory_lock: MemoryLock,
    pub uid: u32,
    pub courier: Courier,
    pub gateway: Gateway,
    pub issuers: Issuers,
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
    clocks: Clocks,
    sceptic: Mutex<Sceptic>,
    own_context: Arc<Context>,
}

impl Environment {
    pub fn new(
        config: Config,
        state_dir: StateDir,
        clocks: Clocks,
        memory_lock: MemoryLock,
    ) -> Self {
        let (uid, gid) = (nix::unistd::geteuid().as_raw(), nix::unistd::getegid().as_raw());
        let own = Caller {
            uid: Some(uid),
            gid: Some(gid),
            pid: Some(nix::unistd::getpid().as_raw()),
            ..Caller::default()
        };
        Self {
            throttle: Throttle::new(clocks.wall.clone()),
            connections: Connections::default(),
            gateway: Gateway::new(config.gateway.as_ref()),
            issuers: Issuers::new(&config.oidc),
            config,
            state_dir,
            clock: clocks.wall.clone(),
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
            sceptic: Mutex::new(Sceptic::new(clocks.read())),
            clocks,
            own_context: Context::new(own, None),
        }
    }

    /// The time by which old rows are deleted. Expiries go by the wall clock, and so fail closed.
    pub fn believed_time(&self) -> Time {
        let mut sceptic = self.sceptic.lock();
        let now = self.clocks.read();
        let (believed, mut faults) = (sceptic.judge(now), self.faults.lock());
        if believed == now.wall {
            faults.remove("clock");
        } else if let Entry::Vacant(place) = faults.entry("clock") {
            let warning = place.insert(format!(
                "the clock jumped {} ahead; if that is wrong, set it right within a day, before old audit rows are pruned by it",
                time::brief(now.wall.since(believed))
            ));
            tracing::warn!("{warning}");
        }
        believed
    }

    /// The origin of work that the daemon does of its own accord.
    pub fn origin(&self, action: &'static str) -> Arc<Origin> {
        Arc::new(Origin::internal(action, self.own_context.clone()))
    }
}
