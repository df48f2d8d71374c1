//! How much of the daemon a caller may hold at a time: inspections, calls, and large frames.
//!
//! Small frames and replies need no budget, since the number of connections bounds them. A caller
//! that has used up its uid's budget therefore delays no ordinary call, even under the same uid.

use std::{collections::HashMap, future::pending, io, sync::Arc};

use bursar_engine::Priority;
use bursar_shared::limits;
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{sleep, timeout},
};

use super::outbound::Outbound;

/// A caller with more calls in flight than this uses the low-priority queue.
const FEW_CALLS: usize = 2;

/// What all uids share.
pub struct Budgets {
    bytes: Arc<Semaphore>,
    slot_reply_bytes: Arc<Semaphore>,
    by_uid: HashMap<u32, Arc<Budget>>,
}

/// What one uid may use.
pub struct Budget {
    /// Limits concurrent inspections of callers. Hashing an executable can take seconds, on the
    /// threads that all reads share.
    pub inspections: Arc<Semaphore>,
    /// The uid's own, and then the daemon's.
    bytes: [Arc<Semaphore>; 2],
    /// The same, for the replies that do not fit `bytes` and so keep their call slots.
    slot_reply_bytes: [Arc<Semaphore>; 2],
    /// The call slots of each subject, so that an agent cannot delay an operator who shares its
    /// uid.
    calls: Mutex<HashMap<Option<String>, Arc<Semaphore>>>,
}

/// A part of both a uid's budget and the daemon's, given back on drop.
pub struct BudgetPermit {
    _permits: [OwnedSemaphorePermit; 2],
}

/// Held from the start of a call until its reply has been sent or holds a [`BudgetPermit`].
pub type CallPermit = Option<OwnedSemaphorePermit>;

impl Budgets {
    pub fn new() -> Self {
        Self {
            bytes: Semaphore::new(limits::LARGE_BYTES_IN_ALL).into(),
            slot_reply_bytes: Semaphore::new(limits::SLOT_REPLY_BYTES_IN_ALL).into(),
            by_uid: HashMap::new(),
        }
    }

    pub fn of_uid(&mut self, uid: u32) -> Arc<Budget> {
        let new = || Budget {
            inspections: Semaphore::new(2).into(),
            bytes: [Semaphore::new(limits::LARGE_BYTES_PER_UID).into(), self.bytes.clone()],
            slot_reply_bytes: [
                Semaphore::new(limits::SLOT_REPLY_BYTES_PER_UID).into(),
                self.slot_reply_bytes.clone(),
            ],
            calls: Mutex::default(),
        };
        self.by_uid.entry(uid).or_insert_with(|| new().into()).clone()
    }
}

async fn acquire([own, shared]: &[Arc<Semaphore>; 2], bytes: usize) -> Option<BudgetPermit> {
    let bytes = bytes.min(limits::FRAME_BYTES) as u32;
    let own = own.clone().acquire_many_owned(bytes).await.ok()?;
    let shared = shared.clone().acquire_many_owned(bytes).await.ok()?;
    Some(BudgetPermit { _permits: [own, shared] })
}

impl Budget {
    /// Waits for one of the subject's own call slots, which keeps the writer's queue short. Other
    /// subjects' calls never delay it.
    pub async fn acquire_call_slot(&self, subject: Option<String>) -> (CallPermit, Priority) {
        let new = || Semaphore::new(limits::CALLS_AT_ONCE).into();
        let calls = self.calls.lock().entry(subject).or_insert_with(new).clone();
        let slot = calls.clone().acquire_owned().await.ok();
        let in_progress = limits::CALLS_AT_ONCE - calls.available_permits();
        (slot, if in_progress <= FEW_CALLS { Priority::High } else { Priority::Low })
    }

    pub async fn reserve(&self, bytes: usize) -> Option<BudgetPermit> {
        acquire(&self.bytes, bytes).await
    }

    /// Sends a reply at once. A large reply that fits neither budget must be read within a
    /// short time-out.
    pub async fn send(
        &self,
        outbound: &mut Outbound,
        reply: &[u8],
        slot: CallPermit,
    ) -> io::Result<()> {
        if reply.len() <= limits::SMALL_FRAME_BYTES {
            drop(slot);
            return outbound.send(reply).await;
        }
        tokio::select! {
            biased;
            sent = outbound.send(reply) => sent,
            () = self.hold(reply.len(), slot) => {
                Err(io::ErrorKind::TimedOut.into())
            }
        }
    }

    /// Holds budget for a reply until it is cancelled. It returns only if the short time-out passes
    /// with no room.
    async fn hold(&self, bytes: usize, slot: CallPermit) {
        let waiting = async {
            let in_slot = async {
                slot.as_ref()?;
                acquire(&self.slot_reply_bytes, bytes).await
            };
            match timeout(limits::UNREAD_OVER_BUDGET, in_slot).await {
                Ok(Some(_permit)) => pending().await,
                Ok(None) => sleep(limits::UNREAD_OVER_BUDGET).await,
                Err(_) => {}
            }
        };
        let _permit = tokio::select! {
            biased;
            permit = self.reserve(bytes) => permit,
            () = waiting => return,
        };
        drop(slot);
        pending().await
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, future::join_all};
    use tokio::{net::UnixStream, time::Instant};

    use super::*;

    /// Reserves as many maximum-size frames as fit.
    fn spend(budget: &Budget) -> Vec<BudgetPermit> {
        std::iter::from_fn(|| budget.reserve(limits::FRAME_BYTES).now_or_never()?).collect()
    }

    #[test]
    fn a_uid_holds_four_of_the_largest_frames_and_all_uids_sixteen() {
        let mut budgets = Budgets::new();
        let mut held: Vec<_> = (0..5).map(|uid| spend(&budgets.of_uid(uid))).collect();
        assert_eq!(held.iter().map(Vec::len).collect::<Vec<_>>(), [4, 4, 4, 4, 0]);
        held[0].pop();
        assert_eq!(spend(&budgets.of_uid(4)).len(), 1);
    }

    #[test]
    fn a_login_s_calls_wait_behind_its_own_alone() {
        let budget = Budgets::new().of_uid(0);
        let slot =
            |name: Option<&str>| budget.acquire_call_slot(name.map(Into::into)).now_or_never();
        let held: Vec<_> = std::iter::from_fn(|| slot(Some("ci"))).collect();
        assert_eq!((held.len(), held[1].1, held[2].1), (32, Priority::High, Priority::Low));
        assert!(slot(Some("owner")).is_some() && slot(None).is_some());
    }

    /// Release 0.1.0 gave thirty seconds to 64 MiB of replies, and programs may rely on that.
    #[tokio::test(start_paused = true)]
    async fn unread_replies_have_thirty_seconds_up_to_64_mib_and_two_beyond() {
        let (budget, reply) = (Budgets::new().of_uid(0), vec![0; 4 << 20]);
        let seconds_until_dropped = async |has_login: bool| {
            let ((ours, _theirs), started) = (UnixStream::pair().unwrap(), Instant::now());
            let mut outbound = Outbound::new(ours.into_split().1.into());
            let slot = budget.acquire_call_slot(None).await.0.filter(|_| has_login);
            budget.send(&mut outbound, &reply, slot).await.unwrap_err();
            started.elapsed().as_secs()
        };
        for (has_login, patient) in [(true, 16), (false, 4)] {
            let seconds = join_all((0..20).map(|_| seconds_until_dropped(has_login))).await;
            assert_eq!(seconds, [vec![30; patient], vec![2; 20 - patient]].concat());
        }
    }
}
