//! What every call can reach, whatever its domain: the state directory, the clock, counters and
//! warnings.

use std::sync::Arc;

use bursar_model::{Action, Topic, Warnings};
use bursar_shared::{
    api::{Caller, MemoryLock},
    time::{self, Time},
};
use bursar_store::StateDir;
use parking_lot::Mutex;

use crate::{
    audit::Traffic,
    clock::{Clock, ClockJumpGuard, Clocks},
    origin::{CallerContext, Origin},
};

pub struct Environment {
    pub state_dir: StateDir,
    pub clock: Clock,
    pub memory_lock: MemoryLock,
    pub uid: u32,

    pub traffic: Mutex<Traffic>,

    /// Why the last commit failed. It is cleared when a commit succeeds.
    pub storage_fault: Mutex<Option<String>>,
    pub low_space: Mutex<Option<LowSpace>>,
    pub warnings: Warnings,
    clocks: Clocks,
    jump_guard: Mutex<ClockJumpGuard>,
    own_context: Arc<CallerContext>,
}

/// The state of a disk that has less than twice the reserve left.
#[derive(Debug, Clone)]
pub struct LowSpace {
    pub free: u64,
    pub reserve: u64,
    /// The caller that has written most of late, and how many bytes.
    pub heaviest: Option<(String, u64)>,
}

impl Environment {
    pub fn new(state_dir: StateDir, clocks: Clocks, memory_lock: MemoryLock) -> Self {
        let (uid, gid) = (nix::unistd::geteuid().as_raw(), nix::unistd::getegid().as_raw());
        let own = Caller {
            uid: Some(uid),
            gid: Some(gid),
            pid: Some(nix::unistd::getpid().as_raw()),
            ..Caller::default()
        };
        Self {
            state_dir,
            clock: clocks.wall.clone(),
            memory_lock,
            uid,

            traffic: Mutex::default(),

            storage_fault: Mutex::default(),
            low_space: Mutex::default(),
            warnings: Warnings::default(),
            jump_guard: Mutex::new(ClockJumpGuard::new(clocks.read())),
            clocks,
            own_context: CallerContext::new(own, None),
        }
    }

    /// The time that decides which old rows are deleted. Expiry uses the wall clock instead, so
    /// that it fails closed.
    pub fn trusted_time(&self) -> Time {
        let mut jump_guard = self.jump_guard.lock();
        let now = self.clocks.read();
        let trusted = jump_guard.trusted_time(now);
        if trusted == now.wall {
            self.warnings.clear(Topic::Clock);
        } else if !self.warnings.has(Topic::Clock) {
            let warning = format!(
                "the clock jumped {} ahead; if that is wrong, set it right within a day, before old audit rows are pruned by it",
                time::brief(now.wall.since(trusted))
            );
            tracing::warn!("{warning}");
            self.warnings.set(Topic::Clock, warning);
        }
        trusted
    }

    /// The origin for work that the daemon starts itself.
    pub fn origin(&self, action: Action) -> Arc<Origin> {
        Arc::new(Origin::internal(action, self.own_context.clone()))
    }
}
