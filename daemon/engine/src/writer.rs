//! The one thread that writes. Calls that are queued during one disk sync go into the next commit
//! together.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use bursar_model::Topic;
use bursar_shared::{Error, Result, api::Event, error::OrFail, methods::MethodId, time::Time};
use bursar_store::{Db, DbFileWatcher, Inventory, RowCache};
use parking_lot::RwLock;
use rusqlite::Connection;
use tokio::sync::{broadcast, oneshot};

use crate::{
    application::{Application, SealState, VaultState},
    audit::Recorder,
    call::{Finished, Hooks},
    environment::Environment,
    group::{AtStake, Group, IfUnstored, Output, Performed, Work},
    origin::Origin,
    queue::{Priority, Queue},
    reserve::Reserve,
    unstored::{self, PostponedCall, UnstoredCall, UnstoredChanges, Urgency},
};

pub struct Job<A: Application> {
    pub origin: Arc<Origin>,
    pub work: Work<A>,
    /// Whether the work runs as it would on a snapshot.
    pub is_read: bool,
    /// Receives the result once the commit's outcome is known.
    pub reply: oneshot::Sender<Finished<Output>>,
}

pub enum Message<A: Application> {
    Job(Job<A>),
    /// Ends the group, and runs before the next one begins.
    BetweenCommits(Box<dyn FnOnce(&Connection) + Send>),
    Stop,
}

pub type JobSender<A> = mpsc::Sender<(Priority, Message<A>)>;

/// What the writer and the readers both use. The writer publishes here after each commit.
pub struct Shared<A: Application> {
    pub env: Arc<Environment>,
    pub services: Arc<A>,
    pub hooks: Hooks<A>,
    pub state: RwLock<VaultState<A::Seal>>,
    pub inventory: Inventory,
    /// While this is set, a snapshot lacks changes that are in force.
    pub has_unstored: AtomicBool,
    pub changes: broadcast::Sender<Arc<[Event]>>,
    /// Separate from `changes`, since it fires on every commit and agents never receive it.
    pub audit_growth: broadcast::Sender<Arc<[Event]>>,
}

/// A group takes no more calls after this long, so that a flood cannot keep its first call waiting.
const GROUP_WINDOW: Duration = Duration::from_millis(10);
/// The most calls that wait for a transaction to be possible.
const POSTPONED_CALLS: usize = 10_000;

pub struct Writer<A: Application> {
    connection: Connection,
    file_watcher: DbFileWatcher,
    cache: RowCache,
    state: VaultState<A::Seal>,
    recorder: Recorder,
    reserve: Reserve,
    unstored: UnstoredChanges,
    postponed: Vec<PostponedCall<Work<A>>>,
    shared: Arc<Shared<A>>,
    /// SQLite's `data_version`, which changes when another connection writes to the file.
    data_version: Option<(i64,)>,
}

pub fn spawn<A: Application>(
    mut connection: Connection,
    file_watcher: DbFileWatcher,
    shared: Arc<Shared<A>>,
) -> Result<(JobSender<A>, thread::JoinHandle<()>)> {
    let (queue, mut jobs) = Queue::new();
    let (cache, state) = (
        RowCache::new(&mut connection).map_err(bursar_store::unavailable)?,
        shared.state.read().clone(),
    );
    shared.env.traffic.lock().uncounted_below = Some(state.chain.next_seq());
    let mut writer = Writer {
        connection,
        file_watcher,
        cache,
        state,
        recorder: Recorder::default(),
        reserve: Reserve::new(),
        unstored: UnstoredChanges::new(&shared.env.state_dir),
        postponed: Vec::new(),
        shared,
        data_version: None,
    };
    let run = move || {
        while let Some(first) = jobs.wait()
            && writer.run_group(first, &mut jobs)
        {}
    };
    Ok((
        queue,
        thread::Builder::new().name("writer".into()).spawn(run).or_fail("start the writer")?,
    ))
}

impl<A: Application> Writer<A> {
    /// Returns false when the writer is to stop.
    fn run_group(&mut self, first: Message<A>, jobs: &mut Queue<Message<A>>) -> bool {
        let before = self.state.clone();
        // After a failure each call runs alone, so that it depends on no other call that is lost.
        let is_failing = self.shared.env.storage_fault.lock().is_some();
        let (failure, started) = (self.begin().err(), Instant::now());
        let mut group = Group {
            connection: &self.connection,
            cache: &self.cache,
            inventory: &self.shared.inventory,
            state: &mut self.state,
            recorder: &mut self.recorder,
            reserve: &mut self.reserve,
            env: &self.shared.env,
            services: &*self.shared.services,
            hooks: &self.shared.hooks,
            now: (self.shared.env.clock)(),
            unstored: Some(&self.unstored),
            events: Vec::new(),
            audit_growth: BTreeMap::new(),
            at_stake: AtStake::Nothing,
            failure,
        };
        group.start();
        let (has_begun, mut replies) = (group.failure.is_none(), Vec::new());
        if has_begun && group.unstored.is_none() {
            for PostponedCall { origin, work, .. } in self.postponed.drain(..) {
                replies.push((None, group.perform(&origin, work)));
            }
        }
        let (mut next, mut stopping, mut afterwards) = (Some(first), false, None);
        while let Some(job) = next {
            match job {
                Message::Stop => stopping = true,
                Message::BetweenCommits(work) => {
                    afterwards = Some(work);
                    break;
                }
                Message::Job(Job { origin, work, reply, is_read: true }) => {
                    replies.push((Some(reply), group.read(&origin, work)));
                }
                Message::Job(Job { origin, work, reply, .. })
                    if has_begun || origin.method == Some(MethodId::SysSeal) =>
                {
                    replies.push((Some(reply), group.perform(&origin, work)));
                }
                Message::Job(Job { origin, work, reply, .. }) => {
                    let waits = group
                        .postponed(&origin, work)
                        .is_some_and(|call| postpone(&mut self.postponed, call));
                    let error = group
                        .failure
                        .clone()
                        .filter(|_| !waits)
                        .unwrap_or_else(unstored::postponed);
                    replies.push((Some(reply), (Finished::failed(error), IfUnstored::Stands)));
                }
            }
            let is_full = started.elapsed() >= GROUP_WINDOW || group.reserve.is_outdated();
            next = if is_full || (has_begun && is_failing) { None } else { jobs.take() };
        }
        let committed = group.commit(stopping);
        let Group { mut events, audit_growth, now, unstored, .. } = group;
        let includes_unstored = unstored.is_none();

        let growth: Arc<[Event]> = match &committed {
            Ok(()) => {
                self.committed(now, includes_unstored, !audit_growth.is_empty());
                audit_growth
                    .into_iter()
                    .map(|(namespace, seq)| Event::Audit { namespace, seq })
                    .collect()
            }
            Err(error) => {
                self.roll_back(&before, &error.message);
                events.clear();
                Arc::default()
            }
        };
        let replies: Vec<_> = replies
            .into_iter()
            .map(|(reply, performed)| match &committed {
                Ok(()) => (reply, performed.0),
                Err(error) => (reply, self.settle(performed, error, now, &mut events)),
            })
            .collect();
        self.publish(before, events, growth);
        if self.state.seal.keys().is_none() {
            self.cache.clear();
            self.shared.inventory.close();
            bursar_keys::scrub_stack();
        }
        for (reply, finished) in replies {
            reply
                .into_iter()
                .zip([finished])
                .for_each(|(reply, finished)| drop(reply.send(finished)));
        }
        if let Some(work) = afterwards {
            work(&self.connection);
        }
        !stopping
    }

    fn committed(&mut self, now: Time, includes_unstored: bool, has_rows: bool) {
        let env = &self.shared.env;
        self.shared.inventory.committed();
        self.recorder.committed(&env.traffic, now);
        let has_written = has_rows || (includes_unstored && !self.unstored.is_empty());
        if includes_unstored && self.postponed.is_empty() {
            self.unstored.stored(&env.state_dir);
        }
        if has_written && env.storage_fault.lock().take().is_some() {
            tracing::info!("the vault's storage works again");
        }
    }

    /// Decides the reply of a call whose commit failed, and keeps the call if it is urgent.
    fn settle(
        &mut self,
        (finished, if_unstored): Performed,
        failure: &Error,
        now: Time,
        events: &mut Vec<Event>,
    ) -> Finished<Output> {
        let mut call = match if_unstored {
            IfUnstored::Fails => return Finished::failed(failure.clone()),
            IfUnstored::Stands => return finished,
            IfUnstored::StaysRefused(entry) => {
                self.recorder.count_later(*entry, now);
                return finished;
            }
            IfUnstored::IsKept(call) => *call,
        };
        let (urgency, own_events) = (call.urgency, std::mem::take(&mut call.events));
        if let Err(UnstoredCall { entries, .. }) =
            self.unstored.keep(call, &self.shared.env.state_dir)
        {
            entries
                .into_iter()
                .filter(|entry| entry.mergeable)
                .for_each(|entry| self.recorder.count_later(entry, now));
            return Finished::failed(failure.clone());
        }
        events.extend(own_events);
        self.state.authority_epoch += 1;
        match (urgency, &finished.result) {
            (Urgency::NarrowsAccess, Ok(_)) => Finished::failed(unstored::in_force_but_unstored()),
            _ => finished,
        }
    }

    fn begin(&mut self) -> Result<()> {
        self.file_watcher.check(&self.connection)?;
        self.shared.services.before_transaction(&self.connection)?;
        let db = Db::new(&self.connection, None);
        db.execute("BEGIN IMMEDIATE", &[])?;
        let version = db.row("PRAGMA data_version", &[])?;
        if std::mem::replace(&mut self.data_version, version) != version {
            self.shared.services.forget_cached_rows();
            self.shared.inventory.suspect_tables();
            self.cache.clear();
        }
        Ok(())
    }

    /// Restores the state of the last commit. If the vault was sealed in the failed group, it stays
    /// sealed.
    fn roll_back(&mut self, before: &VaultState<A::Seal>, cause: &str) {
        let _ = self.connection.execute_batch("ROLLBACK");
        self.shared.inventory.roll_back_to(0);
        self.cache.clear();
        let sealed_meanwhile = before.seal.unseal_id() != self.state.seal.unseal_id();
        self.state = before.clone();
        if sealed_meanwhile && before.seal.keys().is_some() {
            self.state.seal.wipe();
            self.state.chain.forget_keys();
        }
        self.recorder.rolled_back();
        if !self.postponed.is_empty() {
            self.unstored.mark(&self.shared.env.state_dir);
        }
        if self.shared.env.storage_fault.lock().replace(cause.to_owned()).is_none() {
            tracing::error!("{cause}");
        }
    }

    fn publish(
        &mut self,
        before: VaultState<A::Seal>,
        mut events: Vec<Event>,
        growth: Arc<[Event]>,
    ) {
        let has_unstored = !self.unstored.is_empty();
        let had_unstored = self.shared.has_unstored.swap(has_unstored, Ordering::SeqCst);
        let warnings = &self.shared.env.warnings;
        match self.unstored.narrowing_calls() + self.postponed.len() {
            0 => drop(warnings.clear(Topic::Unstored)),
            count => drop(warnings.set(
                Topic::Unstored,
                format!("revocations and decoy alarms that are only in memory: {count}; free some space or repair the disk, and do not restart the daemon"),
            )),
        }
        if !before.seal.has_same_status(&self.state.seal) || had_unstored != has_unstored {
            self.state.authority_epoch += 1;
            events.push(Event::Status(self.shared.services.status(&self.state.seal)));
        }
        *self.shared.state.write() = self.state.clone();
        // An empty batch still wakes subscribers, who then check their logins.
        if !events.is_empty() || before.authority_epoch != self.state.authority_epoch {
            let _ = self.shared.changes.send(events.into());
        }
        if !growth.is_empty() {
            let _ = self.shared.audit_growth.send(growth);
        }
    }
}

/// Returns whether the call, or one like it, now waits.
fn postpone<Work>(waiting: &mut Vec<PostponedCall<Work>>, call: PostponedCall<Work>) -> bool {
    let is_repeat = call.only_one_of.is_some()
        && waiting.iter().any(|earlier| {
            earlier.only_one_of == call.only_one_of && earlier.origin.method == call.origin.method
        });
    let has_room = waiting.len() < POSTPONED_CALLS;
    if has_room && !is_repeat {
        waiting.push(call);
    }
    has_room || is_repeat
}
