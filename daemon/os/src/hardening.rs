//! Keeps a process's memory out of core dumps, debuggers and swap.

use std::sync::atomic::{AtomicBool, Ordering};

use bursar_shared::{Result, api::MemoryLock, error::OrFail};
use nix::sys::{
    prctl,
    resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit},
    stat::{Mode, umask},
};
use rustix::mm::{MlockAllFlags, mlockall, munlockall};

static ALL_LOCKED: AtomicBool = AtomicBool::new(false);

pub fn all_memory_is_locked() -> bool {
    ALL_LOCKED.load(Ordering::Relaxed)
}

/// Keeps this process's memory out of core dumps, debuggers and, as far as it may, swap.
pub fn harden() -> Result<MemoryLock> {
    umask(Mode::from_bits_truncate(0o077));
    setrlimit(Resource::RLIMIT_CORE, 0, 0).or_fail("turn core dumps off")?;
    prctl::set_dumpable(false).or_fail("make the process non-dumpable")?;
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
    ALL_LOCKED.store(lock_everything(), Ordering::Relaxed);
    Ok(if all_memory_is_locked() {
        MemoryLock::All
    } else if region::lock(&0u8, 1).is_ok() {
        MemoryLock::Keys
    } else {
        MemoryLock::None
    })
}

/// Under a memory-lock limit, `mlockall` can succeed and then make a later thread or allocation
/// fail. A capability that `/proc` shows may have no effect inside a user namespace, so this tests
/// for the privilege by mapping more than the limit allows.
fn lock_everything() -> bool {
    let Ok((limit, _)) = getrlimit(Resource::RLIMIT_MEMLOCK) else { return false };
    if mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT).is_err() {
        return false;
    }
    let beyond = usize::try_from(limit).unwrap_or(usize::MAX).saturating_add(1 << 20);
    let unlimited =
        limit == RLIM_INFINITY || region::alloc(beyond, region::Protection::NONE).is_ok();
    if !unlimited {
        let _ = munlockall();
    }
    unlimited
}
