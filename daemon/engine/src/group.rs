//! One transaction: the calls in it, each with its audit row, and the events that wait for its
//! commit.

use std::{
    any::Any,
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
};

use bursar_shared::{
    Code, Error, Result,
    api::{Event, Outcome},
    methods::MethodId,
    names::Namespace,
    time::Time,
};
use bursar_store::{Db, RowCache};
use rusqlite::Connection;

use crate::{
    application::{Application, SealState, VaultState},
    audit::{AuditEntry, Recorder},
    call::{Call, Finished, Hooks},
    environment::Environment,
    origin::Origin,
};

pub struct Group<'a, A: Application> {
    pub connection: &'a Connection,
    pub cache: &'a RowCache,
    pub state: &'a mut VaultState<A::Seal>,
    pub recorder: &'a mut Recorder,
    pub env: &'a Environment,
    pub services: &'a A,
    pub hooks: &'a Hooks<A>,
    pub now: Time,
    pub events: Vec<Event>,
    /// The last row written in each namespace.
    pub audit_growth: BTreeMap<Option<Namespace>, u64>,
    /// Set after a storage error. SQLite may have rolled back, so every call in the group must
    /// fail.
    pub failure: Option<Error>,
}

/// A handler's result with its type erased, so that the engine is compiled once and not for each
/// handler.
pub type Output = Box<dyn Any + Send>;
pub type Work<A> = Box<dyn FnOnce(&mut Call<A>) -> Result<Output> + Send>;

pub fn defect() -> Error {
    Code::Internal
        .error("the daemon met a defect of its own; nothing was changed or released")
        .hint("see its log")
}

impl<A: Application> Group<'_, A> {
    pub fn perform(&mut self, origin: &Origin, work: Work<A>) -> Finished<Output> {
        let finished = match &self.failure {
            // A seal still runs in a failed group. It needs no disk, and matters most when
            // something is wrong.
            Some(failure) if origin.method != Some(MethodId::SysSeal) => Err(failure.clone()),
            _ => self.attempt(origin, work),
        };
        finished.unwrap_or_else(|error| {
            self.failure.get_or_insert_with(|| error.clone());
            Finished::failed(error)
        })
    }

    /// The outer error fails the whole group. The call's own error is inside `Finished`.
    fn attempt(&mut self, origin: &Origin, work: Work<A>) -> Result<Finished<Output>> {
        let mut call =
            Call::new(self.connection, self.state, self.env, self.services, origin, Some(self.now));
        call.db = call.db.with_cache(self.cache).undoable();
        let handled = catch_unwind(AssertUnwindSafe(|| {
            (self.hooks.gate)(&mut call).and_then(|()| work(&mut call))
        }));
        let result = handled.unwrap_or_else(|_| Err(defect()));
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        match &result {
            Err(error) if error.code == Code::StorageUnavailable => return Err(error.clone()),
            Err(error) => {
                if !call.keep_changes {
                    call.db.undo()?;
                    call.events.clear();
                    call.extra_entries.clear();
                }
                call.logged_in = None;
                call.entry.fail(error, call.keep_changes);
            }
            Ok(_) => call.events.extend(changed(&call)),
        }
        call.db.release()?;
        for damage in call.db.take_damage() {
            (self.hooks.on_damage)(&mut call, damage)?;
        }

        call.state.authority_epoch += u64::from(call.db.authority_changed());
        let Call { entry, extra_entries, events, logged_in, .. } = call;
        let db = Db::new(self.connection, None).with_cache(self.cache);
        self.events.extend(events);
        let own = Some(entry)
            .filter(|entry| entry.is_recorded)
            .and_then(|entry| self.recorder.admit(entry, self.now));
        for entry in own.into_iter().chain(extra_entries) {
            self.append(&db, &entry)?;
        }
        // The row that records a seal is the last one to be authenticated before the keys are
        // wiped.
        if self.state.seal.keys().is_none() && self.state.chain.is_open() {
            self.flush_merged(&db, None)?;
            self.state.chain.close(&db, self.now)?;
        }
        Ok(Finished { result, logged_in })
    }

    fn append(&mut self, db: &Db, entry: &AuditEntry) -> Result<()> {
        let seq = self.recorder.append(db, &mut self.state.chain, entry, self.now)?;
        self.audit_growth.insert(entry.namespace.clone(), seq);
        Ok(())
    }

    fn flush_merged(&mut self, db: &Db, due_by: Option<Time>) -> Result<()> {
        self.recorder.take_merged(due_by).iter().try_for_each(|entry| self.append(db, entry))
    }

    pub fn commit(&mut self, stopping: bool) -> Result<()> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let db = Db::new(self.connection, None).with_cache(self.cache);
        self.flush_merged(&db, Some(self.now).filter(|_| !stopping))?;
        self.state.chain.finish_group(&db)?;
        db.execute("COMMIT", &[]).map(drop)
    }
}

/// Builds the event that tells operators' consoles that a list is stale, so that handlers need not
/// send it.
fn changed<A: Application>(call: &Call<A>) -> Option<Event> {
    let entry = &call.entry;
    let is_change =
        entry.is_recorded && entry.outcome == Outcome::Ok && call.db.authority_changed();
    (is_change && call.logged_in.is_none()).then(|| Event::Changed {
        namespace: entry.namespace.clone(),
        action: entry.action.as_str().to_owned(),
    })
}
