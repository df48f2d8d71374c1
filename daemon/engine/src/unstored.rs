//! The changes that stay in force although their commit failed.
//!
//! Each transaction makes them again before anything else. So every call sees them, and no commit,
//! which each release of a secret needs, can succeed without them.

use std::sync::Arc;

use bursar_shared::{Code, Error, Result, api::Event, time::Time};
use bursar_store::{Change, Db, StateDir};

use crate::{audit::AuditEntry, origin::Origin};

/// The most calls of each kind that are kept, because every transaction repeats them all.
const NARROWING_CALLS: usize = 10_000;
const OTHER_CALLS: usize = 512;
const REPEATED_TRIPS: usize = 32;

/// Why a call takes effect even if it cannot be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// It is a revocation, or the answer to a decoy.
    NarrowsAccess,
    /// An operator could not be told, or could not revoke, without it.
    ServesOperator,
}

pub struct UnstoredCall {
    pub urgency: Urgency,
    pub time: Time,
    pub changes: Vec<Change>,
    /// The call's own audit row, if it has one, comes first.
    pub entries: Vec<AuditEntry>,
    pub events: Vec<Event>,
}

/// A call that narrows access, and that came while no transaction could begin.
pub struct PostponedCall<Work> {
    pub origin: Arc<Origin>,
    pub work: Work,
    /// Set for a caller that is not an operator, who may have only one such call.
    pub only_one_of: Option<String>,
}

pub struct UnstoredChanges {
    calls: Vec<UnstoredCall>,
    /// Whether the state directory has the file that says that some exist.
    is_marked: bool,
    /// Whether an earlier process ended while it had some.
    were_lost: bool,
}

impl UnstoredCall {
    fn kind(&self) -> (Urgency, bool) {
        (self.urgency, self.entries.first().is_some_and(|entry| entry.mergeable))
    }
}

impl UnstoredChanges {
    pub fn new(state_dir: &StateDir) -> Self {
        let is_marked = state_dir.has_unstored_mark();
        Self { calls: Vec::new(), is_marked, were_lost: is_marked }
    }

    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub fn were_lost(&self) -> bool {
        self.were_lost
    }

    pub fn narrowing_calls(&self) -> usize {
        self.calls.iter().filter(|call| call.urgency == Urgency::NarrowsAccess).count()
    }

    /// Returns the call if there is no room for it.
    pub fn keep(&mut self, call: UnstoredCall, state_dir: &StateDir) -> Result<(), UnstoredCall> {
        let most = match call.kind() {
            (_, true) => REPEATED_TRIPS,
            (Urgency::NarrowsAccess, _) => NARROWING_CALLS,
            (Urgency::ServesOperator, _) => OTHER_CALLS,
        };
        if self.calls.iter().filter(|kept| kept.kind() == call.kind()).count() >= most {
            return Err(call);
        }
        if call.urgency == Urgency::NarrowsAccess {
            self.mark(state_dir);
        }
        self.calls.push(call);
        Ok(())
    }

    /// Leaves an empty file, which needs no room, so that a later process knows of a loss.
    pub fn mark(&mut self, state_dir: &StateDir) {
        if !self.is_marked {
            let marked = state_dir.set_unstored_mark(true);
            self.is_marked = marked.inspect_err(|error| tracing::error!("{error}")).is_ok();
        }
    }

    pub fn replay(&self, db: &Db) -> Result<()> {
        self.calls.iter().try_for_each(|call| db.replay(&call.changes))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&AuditEntry, Time)> {
        self.calls.iter().flat_map(|call| call.entries.iter().map(|entry| (entry, call.time)))
    }

    /// Call this after a commit that included them.
    pub fn stored(&mut self, state_dir: &StateDir) {
        (self.calls, self.were_lost) = (Vec::new(), false);
        self.is_marked = self.is_marked && state_dir.set_unstored_mark(false).is_err();
    }
}

/// The reply to a call that narrows access. It is an error, since nothing is acknowledged before
/// it is durable.
pub fn in_force_but_unstored() -> Error {
    Code::StorageUnavailable
        .error("this change is in force, but the vault's storage failed, so it is only in memory")
        .hint("free some space or repair the disk, and do not restart the daemon; the change is stored before anything is released")
}

pub fn postponed() -> Error {
    Code::StorageUnavailable
        .error("the vault's storage failed, so nothing is released; this call waits in memory, and runs first once it works")
        .hint("`bursar status` says what failed; do not restart the daemon, and check the result afterwards")
}
