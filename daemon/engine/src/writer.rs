//! The one thread that writes. Calls that are queued during one disk sync go into the next commit
//! together.

use std::{
    collections::BTreeMap,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{Result, api::Event, error::OrFail};
use bursar_store::{Db, DbFileWatcher, RowCache};
use parking_lot::RwLock;
use rusqlite::Connection;
use tokio::sync::{broadcast, oneshot};

use crate::{
    application::{Application, SealState, VaultState},
    audit::Recorder,
    call::{Finished, Hooks},
    environment::Environment,
    group::{Group, Output, Work},
    origin::Origin,
    queue::{Priority, Queue},
};

pub struct Job<A: Application> {
    pub origin: Arc<Origin>,
    pub work: Work<A>,
    /// Receives the result once the commit's outcome is known.
    pub reply: oneshot::Sender<Finished<Output>>,
}

/// Sending `None` ends the writer thread.
pub type JobSender<A> = mpsc::Sender<(Priority, Option<Job<A>>)>;

/// What the writer and the readers both use. The writer publishes here after each commit.
pub struct Shared<A: Application> {
    pub env: Arc<Environment>,
    pub services: Arc<A>,
    pub hooks: Hooks<A>,
    pub state: RwLock<VaultState<A::Seal>>,
    pub changes: broadcast::Sender<Arc<[Event]>>,
    /// Separate from `changes`, since it fires on every commit and agents never receive it.
    pub audit_growth: broadcast::Sender<Arc<[Event]>>,
}

/// A group takes no more calls after this long, so that a flood cannot keep its first call waiting.
const GROUP_WINDOW: Duration = Duration::from_millis(10);

pub struct Writer<A: Application> {
    connection: Connection,
    file_watcher: DbFileWatcher,
    cache: RowCache,
    state: VaultState<A::Seal>,
    recorder: Recorder,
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
    let mut writer = Writer {
        connection,
        file_watcher,
        cache,
        state,
        recorder: Recorder::default(),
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
    fn run_group(&mut self, first: Option<Job<A>>, jobs: &mut Queue<Option<Job<A>>>) -> bool {
        let (before, started) = (self.state.clone(), Instant::now());
        let failure = self.begin().err();
        let mut group = Group {
            connection: &self.connection,
            cache: &self.cache,
            state: &mut self.state,
            recorder: &mut self.recorder,
            env: &self.shared.env,
            services: &*self.shared.services,
            hooks: &self.shared.hooks,
            now: (self.shared.env.clock)(),
            events: Vec::new(),
            audit_growth: BTreeMap::new(),
            failure,
        };
        let queued =
            std::iter::from_fn(|| (started.elapsed() < GROUP_WINDOW).then(|| jobs.take())?);
        let (mut replies, mut stopping) = (Vec::new(), false);
        for job in std::iter::once(first).chain(queued) {
            match job {
                Some(Job { origin, work, reply }) => {
                    replies.push((reply, group.perform(&origin, work)))
                }
                None => stopping = true,
            }
        }
        let committed = group.commit(stopping);
        let Group { mut events, audit_growth, now, .. } = group;

        let growth: Arc<[Event]> = match &committed {
            Ok(()) => {
                self.recorder.committed(&self.shared.env.traffic, now);
                if !audit_growth.is_empty() && self.shared.env.storage_fault.lock().take().is_some()
                {
                    tracing::info!("the vault's storage works again");
                }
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
        self.publish(before, events, growth);
        if self.state.seal.keys().is_none() {
            self.cache.clear();
            bursar_keys::scrub_stack();
        }
        for (reply, finished) in replies {
            drop(reply.send(committed.clone().map_or_else(Finished::failed, |()| finished)));
        }
        !stopping
    }

    fn begin(&mut self) -> Result<()> {
        self.file_watcher.check(&self.connection)?;
        let db = Db::new(&self.connection, None);
        db.execute("BEGIN IMMEDIATE", &[])?;
        let version = db.row("PRAGMA data_version", &[])?;
        if std::mem::replace(&mut self.data_version, version) != version {
            self.shared.services.forget_cached_rows();
            self.cache.clear();
        }
        Ok(())
    }

    /// Restores the state of the last commit. If the vault was sealed in the failed group, it stays
    /// sealed.
    fn roll_back(&mut self, before: &VaultState<A::Seal>, cause: &str) {
        let _ = self.connection.execute_batch("ROLLBACK");
        self.cache.clear();
        let sealed_meanwhile = before.seal.unseal_id() != self.state.seal.unseal_id();
        self.state = before.clone();
        if sealed_meanwhile && before.seal.keys().is_some() {
            self.state.seal.wipe();
            self.state.chain.forget_keys();
        }
        self.recorder.rolled_back();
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
        if !before.seal.has_same_status(&self.state.seal) {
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
