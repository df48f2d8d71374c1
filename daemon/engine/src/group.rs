//! One transaction: the calls in it, each with its audit row, and the events that wait for its
//! commit.

use std::{
    any::Any,
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use bursar_shared::{
    Code, Error, Result,
    api::{Event, Outcome},
    methods::MethodId,
    names::Namespace,
    refusals,
    time::Time,
};
use bursar_store::{Db, Inventory, RowCache};
use rusqlite::Connection;

use crate::{
    application::{Application, SealState, VaultState},
    audit::{AuditEntry, Recorder, private},
    call::{Call, Finished, Hooks},
    environment::Environment,
    origin::Origin,
    reserve::Reserve,
    unstored::{PostponedCall, UnstoredCall, UnstoredChanges, Urgency},
};

pub struct Group<'a, A: Application> {
    pub connection: &'a Connection,
    pub cache: &'a RowCache,
    pub inventory: &'a Inventory,
    pub state: &'a mut VaultState<A::Seal>,
    pub recorder: &'a mut Recorder,
    pub reserve: &'a mut Reserve,
    pub env: &'a Environment,
    pub services: &'a A,
    pub hooks: &'a Hooks<A>,
    pub now: Time,
    /// `None` once the transaction includes them. That needs the keys, so it may wait for an unseal.
    pub unstored: Option<&'a UnstoredChanges>,
    pub events: Vec<Event>,
    /// The last row written in each namespace.
    pub audit_growth: BTreeMap<Option<Namespace>, u64>,
    /// What the calls so far would lose if the commit failed.
    pub at_stake: AtStake,
    /// Set after a storage error. SQLite may have rolled back, so every call in the group must
    /// fail.
    pub failure: Option<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum AtStake {
    Nothing,
    Rows,
    /// Rows that logins depend on.
    Authority,
}

/// A handler's result with its type erased, so that the engine is compiled once and not for each
/// handler.
pub type Output = Box<dyn Any + Send>;
pub type Work<A> = Box<dyn FnOnce(&mut Call<A>) -> Result<Output> + Send>;

/// What becomes of a call if its commit fails.
pub enum IfUnstored {
    Fails,
    /// It stored nothing, and saw nothing that is lost.
    Stands,
    /// It is a refused login. The rate limits count the refusal, and a later row does too.
    StaysRefused(Box<AuditEntry>),
    IsKept(Box<UnstoredCall>),
}

pub type Performed = (Finished<Output>, IfUnstored);

pub fn defect() -> Error {
    Code::Internal
        .error("the daemon met a defect of its own; nothing was changed or released")
        .hint("see its log")
}

pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(defect()))
}

impl<'a, A: Application> Group<'a, A> {
    fn db(&self, keys: Option<Arc<bursar_keys::Keyring>>) -> Db<'a> {
        let db = Db::new(self.connection, keys).with_cache(self.cache);
        db.with_inventory(self.inventory.for_writer())
    }

    /// Starts the transaction with the changes that earlier commits failed to store.
    pub fn start(&mut self) {
        if self.failure.is_some() {
            return;
        }
        let db = self.db(self.state.seal.keys());
        self.reserve.measure_if_due(&db, self.env);
        if let Some(unstored) = self.unstored.filter(|_| self.state.chain.is_open()) {
            self.failure = unstored.replay(&db).and_then(|()| self.append_unstored()).err();
        }
    }

    fn append_unstored(&mut self) -> Result<()> {
        let mut entries = self.unstored.take().into_iter().flat_map(UnstoredChanges::entries);
        entries.try_for_each(|(entry, time)| self.append(entry, time))
    }

    pub fn perform(&mut self, origin: &Origin, work: Work<A>) -> Performed {
        let performed = match &self.failure {
            // A seal still runs in a failed group. It needs no disk, and matters most when
            // something is wrong.
            Some(failure) if origin.method != Some(MethodId::SysSeal) => Err(failure.clone()),
            _ => self.attempt(origin, work),
        };
        performed.unwrap_or_else(|error| {
            self.failure.get_or_insert_with(|| error.clone());
            (Finished::failed(error), IfUnstored::Fails)
        })
    }

    /// Runs what would run on a snapshot, where it could not see the unstored changes.
    pub fn read(&mut self, origin: &Origin, work: Work<A>) -> Performed {
        let result = match &self.failure {
            Some(failure) => Err(failure.clone()),
            None => self.read_only(origin, work),
        };
        let stands = self.at_stake == AtStake::Nothing;
        (
            Finished { result, logged_in: None },
            if stands { IfUnstored::Stands } else { IfUnstored::Fails },
        )
    }

    fn read_only<T>(
        &mut self,
        origin: &Origin,
        work: impl FnOnce(&mut Call<A>) -> Result<T>,
    ) -> Result<T> {
        let db = self.db(self.state.seal.keys()).read_only();
        let mut call = Call::new(db, self.state, self.env, self.services, origin, None);
        guarded(|| work(&mut call))
    }

    /// For a group that could not begin. Returns the call if the gate finds that it narrows access.
    pub fn postponed(
        &mut self,
        origin: &Arc<Origin>,
        work: Work<A>,
    ) -> Option<PostponedCall<Work<A>>> {
        let gate = self.hooks.gate;
        let judged = self.read_only(origin, |call| {
            let is_admitted = gate(call).is_ok();
            let only_one_of = (!call.is_by_operator()).then(|| call.actor());
            Ok((call.urgency == Some(Urgency::NarrowsAccess)).then_some((is_admitted, only_one_of)))
        });
        let (is_admitted, only_one_of) = judged.ok()?.filter(|_| origin.login.is_some())?;
        // The gate refuses a call that names a decoy, and must be all of it that runs.
        let work = if is_admitted {
            work
        } else {
            Box::new(|_: &mut Call<A>| Err(refusals::unauthorized()))
        };
        Some(PostponedCall { origin: origin.clone(), work, only_one_of })
    }

    /// The outer error fails the whole group. The call's own error is inside `Finished`.
    fn attempt(&mut self, origin: &Origin, work: Work<A>) -> Result<Performed> {
        let db = self.db(self.state.seal.keys()).undoable();
        let mut call = Call::new(db, self.state, self.env, self.services, origin, Some(self.now));
        call.unstored = self.unstored;
        let mut result = guarded(|| (self.hooks.gate)(&mut call).and_then(|()| work(&mut call)));
        match (&self.failure, &result) {
            (Some(failure), _) => return Err(failure.clone()),
            (_, Err(error)) if error.code == Code::StorageUnavailable => return Err(error.clone()),
            _ => {}
        }
        if (result.is_ok() || call.keep_changes)
            && let Some(bytes) = call.bytes_to_charge()
            && let Err(error) = self.reserve.charge(&call.entry.actor, bytes)
        {
            (result, call.keep_changes) = (Err(error), false);
        }
        let is_undone = result.is_err() && !call.keep_changes;
        match &result {
            Err(error) => call.fail(error)?,
            Ok(_) => call.events.extend(changed(&call)),
        }
        call.db.release()?;
        for damage in call.db.take_damage() {
            (self.hooks.on_damage)(&mut call, damage)?;
        }
        private::encrypt(&call.db, &mut call.entry)?;

        call.state.authority_epoch += u64::from(call.db.authority_changed());
        let if_unstored = if_unstored(&call, is_undone, self.at_stake);
        if !matches!(if_unstored, IfUnstored::IsKept(_)) {
            self.at_stake = self.at_stake.max(at_stake(&call));
        }
        let Call { entry, extra_entries, events, logged_in, .. } = call;
        self.events.extend(events);
        // If this call was an unseal, it has replayed them.
        if self.state.seal.keys().is_some() {
            self.append_unstored()?;
        }
        let own = Some(entry)
            .filter(|entry| entry.is_recorded)
            .and_then(|entry| self.recorder.admit(entry, self.now));
        for entry in own.into_iter().chain(extra_entries) {
            self.append(&entry, self.now)?;
        }
        // The row that records a seal is the last one to be authenticated before the keys are
        // wiped.
        if self.state.seal.keys().is_none() && self.state.chain.is_open() {
            self.flush_merged(None)?;
            let db = self.db(None);
            self.state.chain.close(&db, self.now)?;
        }
        Ok((Finished { result, logged_in }, if_unstored))
    }

    fn append(&mut self, entry: &AuditEntry, time: Time) -> Result<()> {
        let db = self.db(None);
        let seq = self.recorder.append(&db, &mut self.state.chain, entry, time)?;
        self.audit_growth.insert(entry.namespace.clone(), seq);
        Ok(())
    }

    fn flush_merged(&mut self, due_by: Option<Time>) -> Result<()> {
        self.recorder.take_merged(due_by).iter().try_for_each(|entry| self.append(entry, self.now))
    }

    pub fn commit(&mut self, stopping: bool) -> Result<()> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        self.flush_merged(Some(self.now).filter(|_| !stopping))?;
        let db = self.db(None);
        self.state.chain.finish_group(&db)?;
        db.execute("COMMIT", &[]).map(drop)
    }
}

fn at_stake<A: Application>(call: &Call<A>) -> AtStake {
    if call.db.authority_changed() {
        AtStake::Authority
    } else if call.db.bytes_written() > 0
        || call.entry.is_recorded
        || !call.extra_entries.is_empty()
    {
        AtStake::Rows
    } else {
        AtStake::Nothing
    }
}

/// `earlier` is what the calls before this one in its group would lose.
fn if_unstored<A: Application>(call: &Call<A>, is_undone: bool, earlier: AtStake) -> IfUnstored {
    let Some(urgency) = call.urgency.filter(|_| call.state.seal.keys().is_some()) else {
        let stands = earlier.max(at_stake(call)) == AtStake::Nothing;
        return if stands { IfUnstored::Stands } else { IfUnstored::Fails };
    };
    let (changes, is_trip) = (call.db.take_changes(), call.entry.outcome == Outcome::Alarm);
    match urgency {
        Urgency::ServesOperator if is_undone => IfUnstored::StaysRefused(call.entry.clone().into()),
        _ if is_undone || (changes.is_empty() && !call.is_by_operator()) => IfUnstored::Fails,
        // It writes whole rows, which might carry a part of a change that is reported as failed.
        // An operator can call again, but a trip does not come again.
        _ if earlier == AtStake::Authority && !is_trip => IfUnstored::Fails,
        _ => {
            let own = Some(&call.entry).filter(|entry| entry.is_recorded);
            let entries = own.into_iter().chain(&call.extra_entries).cloned().collect();
            let events = call.events.clone();
            IfUnstored::IsKept(
                UnstoredCall { urgency, time: call.now, changes, entries, events }.into(),
            )
        }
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
        action: entry.real_action().to_owned(),
    })
}
