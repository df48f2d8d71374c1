//! Limits the socket's connections, for each uid and in all. At a limit, a connection that is not
//! logged in is closed to make room, so that idle ones lock nobody out.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use bursar_shared::{Code, Error, Result, limits};
use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// The file descriptors reserved for the database, the logs, children and notifications.
const OWN_DESCRIPTORS: u64 = 128;
/// A new connection uses two descriptors: its socket, and a pidfd for the caller's process.
const DESCRIPTORS_PER_CONNECTION: u64 = 2;

pub struct ConnectionLimits {
    most_for_a_uid: usize,
    most_in_all: usize,
    free: Arc<Semaphore>,
    by_uid: HashMap<u32, Arc<UidConnections>>,
    admitted: u64,
}

struct UidConnections {
    free: Arc<Semaphore>,
    /// What closes each connection that may be evicted, oldest first.
    evictable: Mutex<BTreeMap<u64, CancellationToken>>,
}

/// One connection's place within both limits, which is free again once this is dropped.
pub struct ConnectionSlot {
    number: u64,
    uid: Arc<UidConnections>,
    evicted: CancellationToken,
    is_protected: bool,
    _permits: [OwnedSemaphorePermit; 2],
}

impl ConnectionLimits {
    pub fn for_this_process() -> Self {
        let descriptors = getrlimit(Resource::RLIMIT_NOFILE).map_or(1_024, |(soft, _)| soft);
        let spare = descriptors.saturating_sub(OWN_DESCRIPTORS) / DESCRIPTORS_PER_CONNECTION;
        Self::new(limits::CONNECTIONS_PER_UID, spare.clamp(8, 1 << 20) as usize)
    }

    fn new(most_for_a_uid: usize, most_in_all: usize) -> Self {
        let free = Semaphore::new(most_in_all).into();
        Self { most_for_a_uid, most_in_all, free, by_uid: HashMap::new(), admitted: 0 }
    }

    /// Waits only for a connection that it has evicted to be dropped.
    pub async fn admit(&mut self, uid: u32) -> Result<ConnectionSlot> {
        let new = || {
            let free = Semaphore::new(self.most_for_a_uid).into();
            Arc::new(UidConnections { free, evictable: Mutex::default() })
        };
        let own = self.by_uid.entry(uid).or_insert_with(new).clone();
        let for_uid = take(&own.free, || own.evict_oldest()).await.ok_or_else(|| {
            too_many_connections(&format!("uid {uid}"), self.most_for_a_uid)
                .hint("close some, or send more calls on each")
        })?;
        // The uid with the most to evict gives one up, so that its connections do not displace
        // the few of another uid, such as a holder's who is typing a share.
        let evict = || {
            let most = self.by_uid.values().max_by_key(|one| one.evictable.lock().len());
            most.is_some_and(|most| most.evict_oldest())
        };
        let in_all = take(&self.free, evict).await.ok_or_else(|| {
            too_many_connections("the daemon", self.most_in_all)
                .hint("close some, or let the daemon open more files (LimitNOFILE)")
        })?;
        self.admitted += 1;
        let mut slot = ConnectionSlot {
            number: self.admitted,
            uid: own,
            evicted: CancellationToken::new(),
            is_protected: true,
            _permits: [for_uid, in_all],
        };
        slot.allow_eviction();
        Ok(slot)
    }
}

async fn take(free: &Arc<Semaphore>, evict: impl Fn() -> bool) -> Option<OwnedSemaphorePermit> {
    if free.available_permits() == 0 && evict() {
        return free.clone().acquire_owned().await.ok();
    }
    free.clone().try_acquire_owned().ok()
}

fn too_many_connections(who: &str, limit: usize) -> Error {
    Code::RateLimited
        .error(format!("{who} is at the limit of {limit} connections"))
        .with(|details| details.limit = Some(limit))
}

impl UidConnections {
    fn evict_oldest(&self) -> bool {
        let oldest = self.evictable.lock().pop_first();
        oldest.map(|(_, evicted)| evicted.cancel()).is_some()
    }
}

impl ConnectionSlot {
    /// When this is cancelled, the connection and this slot must be dropped at once.
    pub fn eviction(&self) -> CancellationToken {
        self.evicted.clone()
    }

    /// Keeps the connection from being evicted. Returns `false` if it has been already.
    pub fn protect(&mut self) -> bool {
        self.is_protected =
            self.is_protected || self.uid.evictable.lock().remove(&self.number).is_some();
        self.is_protected
    }

    pub fn allow_eviction(&mut self) {
        if std::mem::take(&mut self.is_protected) {
            self.uid.evictable.lock().insert(self.number, self.evicted.clone());
        }
    }
}

impl Drop for ConnectionSlot {
    fn drop(&mut self) {
        self.uid.evictable.lock().remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn fill<const N: usize>(limits: &mut ConnectionLimits, uids: [u32; N]) -> Vec<ConnectionSlot> {
        uids.map(|uid| limits.admit(uid).now_or_never().unwrap().unwrap()).into()
    }

    /// Admits one more connection of `uid`, and returns the number of the one that made room.
    fn evicted_by(limits: &mut ConnectionLimits, held: &mut Vec<ConnectionSlot>, uid: u32) -> u64 {
        let mut admitting = Box::pin(limits.admit(uid));
        assert!((&mut admitting).now_or_never().is_none(), "it did not wait for room");
        let index = held.iter().position(|slot| slot.evicted.is_cancelled()).unwrap();
        assert!(!held[index].protect());
        let number = held.remove(index).number;
        held.push(admitting.now_or_never().unwrap().unwrap());
        number
    }

    #[test]
    fn a_uid_at_its_limit_loses_its_oldest_unprotected_connection() {
        let mut limits = ConnectionLimits::new(3, 10);
        let mut held = fill(&mut limits, [7, 0, 0, 0]);
        assert!(held[1].protect());
        assert_eq!(evicted_by(&mut limits, &mut held, 0), 3);
        held[1].allow_eviction();
        assert_eq!(evicted_by(&mut limits, &mut held, 0), 2);

        assert!(held[1..].iter_mut().all(ConnectionSlot::protect));
        let refusal = limits.admit(0).now_or_never().unwrap().err().unwrap();
        assert_eq!(refusal.message, "uid 0 is at the limit of 3 connections");
    }

    #[test]
    fn at_the_total_the_uid_with_the_most_unprotected_connections_loses_one() {
        let mut limits = ConnectionLimits::new(10, 4);
        let mut held = fill(&mut limits, [7, 0, 0, 0]);
        assert_eq!(evicted_by(&mut limits, &mut held, 8), 2);
        assert_eq!(evicted_by(&mut limits, &mut held, 7), 3);

        assert!(held.iter_mut().all(ConnectionSlot::protect));
        let refusal = limits.admit(9).now_or_never().unwrap().err().unwrap();
        assert_eq!(refusal.message, "the daemon is at the limit of 4 connections");
    }
}
