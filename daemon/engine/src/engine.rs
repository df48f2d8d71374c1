//! Runs a call on the writer or on a read-only snapshot. The gate authorizes it either way.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use bursar_model::Action;
use bursar_shared::{Code, Error, Result, api::Event, methods::MethodId};
use bursar_store::{Chain, Damage, Db, DbFileWatcher, Inventory, OpenFiles};
use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;
use tokio::sync::{broadcast, oneshot};

use crate::{
    application::{Application, SealState, VaultState},
    audit::AuditEntry,
    call::{Call, Finished, Hooks},
    environment::Environment,
    group::{self, Output, Work},
    origin::Origin,
    queue::Priority,
    writer::{self, Job, JobSender, Message, Shared},
};

/// How many commits a subscriber may fall behind before it is told that it lagged.
const EVENT_BACKLOG: usize = 256;
const IDLE_READERS: usize = 4;

pub type EventFeed = broadcast::Receiver<Arc<[Event]>>;

pub struct Engine<A: Application> {
    pub env: Arc<Environment>,
    pub services: Arc<A>,
    shared: Arc<Shared<A>>,
    queue: JobSender<A>,
    writer: Mutex<Option<std::thread::JoinHandle<()>>>,
    files: OpenFiles,
    idle_readers: Mutex<Vec<Connection>>,
}

fn stopping() -> Error {
    Code::StorageUnavailable.error("the daemon is stopping").hint("try again once it has restarted")
}

fn erase<A: Application, T: Send + 'static>(
    work: impl FnOnce(&mut Call<A>) -> Result<T> + Send + 'static,
) -> Work<A> {
    Box::new(|call| Ok(Box::new(work(call)?)))
}

fn restore<T: 'static>(output: Result<Output>) -> Result<T> {
    output?.downcast().map(|value| *value).map_err(|_| group::defect())
}

impl<A: Application> Engine<A> {
    /// The writer takes over `connection`, the open database. `seal` is the seal state that was
    /// loaded from it.
    pub fn start(
        env: Arc<Environment>,
        services: A,
        hooks: Hooks<A>,
        (connection, seal): (Connection, A::Seal),
    ) -> Result<Arc<Self>> {
        let state = VaultState {
            seal,
            chain: Chain::load(&Db::new(&connection, None))?,
            authority_epoch: 0,
        };
        let services = Arc::new(services);
        let shared = Arc::new(Shared {
            env: env.clone(),
            services: services.clone(),
            inventory: Inventory::new(hooks.tables),
            has_unstored: AtomicBool::new(false),
            hooks,
            state: RwLock::new(state),
            changes: broadcast::Sender::new(EVENT_BACKLOG),
            audit_growth: broadcast::Sender::new(EVENT_BACKLOG),
        });
        let files = OpenFiles::note(&env.state_dir.database());
        // This reader is opened now, so that `status` can answer even after the files have gone.
        let reader = bursar_store::open_reader(&env.state_dir.database())?;
        let (queue, writer) =
            writer::spawn(connection, DbFileWatcher::new(files.clone()), shared.clone())?;
        Ok(Arc::new(Self {
            env,
            services,
            shared,
            queue,
            writer: Mutex::new(Some(writer)),
            files,
            idle_readers: Mutex::new(vec![reader]),
        }))
    }

    /// Runs `work` on the writer. It returns only once the change and its audit row are durable.
    pub async fn write<T: Send + 'static>(
        &self,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call<A>) -> Result<T> + Send + 'static,
    ) -> Finished<T> {
        let Finished { result, logged_in } = self.enqueue(origin, erase(work), false).await;
        Finished { result: restore(result), logged_in }
    }

    async fn enqueue(&self, origin: Arc<Origin>, work: Work<A>, is_read: bool) -> Finished<Output> {
        let (reply, replied) = oneshot::channel();
        // If the writer has gone, the job is dropped with its sender and the wait ends at once.
        let _ =
            self.queue.send((origin.priority, Message::Job(Job { origin, work, is_read, reply })));
        replied.await.unwrap_or_else(|_| Finished::failed(stopping()))
    }

    /// Runs `work` on a snapshot. Before the result is returned, the writer records any refusal,
    /// any damage that was found, and any audit row that the handler asked for.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call<A>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        restore(self.read_erased(origin, erase(work)).await)
    }

    async fn read_erased(self: &Arc<Self>, origin: Arc<Origin>, work: Work<A>) -> Result<Output> {
        let gate = self.shared.hooks.gate;
        let gated = erase(move |call| {
            let result = gate(call).and_then(|()| work(call));
            Ok((result, call.entry.clone(), call.db.take_damage()))
        });
        let (result, entry, damage): (Result<Output>, AuditEntry, Vec<Damage>) =
            restore(self.snapshot(origin.clone(), gated).await)?;
        let quiet = result.is_ok() || origin.method.is_none();
        if quiet && !entry.is_recorded && damage.is_empty() {
            return result;
        }
        let record = move |call: &mut Call<A>| {
            call.entry = entry;
            call.db.note_damage(damage);
            result
        };
        self.enqueue(origin, Box::new(record), false).await.result
    }

    /// Runs the gate and `work` on a snapshot, and writes no audit row. The daemon uses it to check
    /// a login for its own purposes.
    pub async fn read_unrecorded<T: Send + 'static>(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call<A>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let gate = self.shared.hooks.gate;
        restore(
            self.snapshot(origin, erase(move |call| gate(call).and_then(|()| work(call)))).await,
        )
    }

    /// Runs the daemon's own work on the writer. An audit row is written only if the work asks for
    /// one.
    pub async fn write_internal<T: Send + 'static>(
        &self,
        action: Action,
        work: impl FnOnce(&mut Call<A>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write(self.env.origin(action), work).await.result
    }

    /// Lends the writer's connection to `work`, outside any transaction. Every change waits meanwhile.
    pub async fn between_commits<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        let work =
            Box::new(|writer: &Connection| drop(reply.send(group::guarded(|| work(writer)))));
        let _ = self.queue.send((Priority::High, Message::BetweenCommits(work)));
        replied.await.unwrap_or_else(|_| Err(stopping()))
    }

    async fn snapshot(self: &Arc<Self>, origin: Arc<Origin>, work: Work<A>) -> Result<Output> {
        if origin.method.is_some_and(MethodId::uses_login)
            && self.shared.has_unstored.load(Ordering::SeqCst)
        {
            return self.enqueue(origin, work, true).await.result;
        }
        let engine = self.clone();
        let run = move || {
            let idle = engine.idle_readers.lock().pop();
            let mut connection = idle.map_or_else(|| engine.open_reader(), Ok)?;
            // Copy the in-memory state first. The snapshot may then be newer than that state, but
            // never older.
            let (mut state, inventory) = (engine.state(), engine.shared.inventory.for_snapshot());
            let transaction = connection.transaction().map_err(bursar_store::unavailable)?;
            let result = work(&mut Call::new(
                Db::new(&transaction, state.seal.keys()).with_inventory(inventory),
                &mut state,
                &engine.env,
                &*engine.services,
                &origin,
                None,
            ));
            drop(transaction);
            let mut idle = engine.idle_readers.lock();
            if idle.len() < IDLE_READERS {
                idle.push(connection);
            }
            result
        };
        let task = tokio::task::spawn_blocking(|| bursar_keys::then_scrub_stack(run));
        task.await.unwrap_or_else(|_| Err(group::defect()))
    }

    fn open_reader(&self) -> Result<Connection> {
        self.files.require_in_place()?;
        bursar_store::open_reader(&self.env.state_dir.database())
    }

    /// The state as of the last commit. The copy holds the keys, so keep it no longer than one
    /// call.
    pub fn state(&self) -> VaultState<A::Seal> {
        self.shared.state.read().clone()
    }

    pub fn authority_epoch(&self) -> u64 {
        self.shared.state.read().authority_epoch
    }

    pub fn changes(&self) -> EventFeed {
        self.shared.changes.subscribe()
    }

    pub fn audit_growth(&self) -> EventFeed {
        self.shared.audit_growth.subscribe()
    }

    /// Lets the writer finish what is queued, and closes the database.
    pub async fn stop(&self) {
        self.idle_readers.lock().clear();
        let _ = self.queue.send((Priority::Low, Message::Stop));
        let writer = self.writer.lock().take();
        let _ = tokio::task::spawn_blocking(|| writer.map(std::thread::JoinHandle::join)).await;
    }
}
