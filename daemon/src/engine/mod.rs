//! Runs calls. Changes go through one writer thread, which commits them in groups with their audit
//! rows; reads use connections of their own. Both pass the same gate.

mod call;
mod clock;
mod environment;
mod gate;
mod group;
mod origin;
mod queue;
mod writer;

use std::sync::Arc;

use bursar_shared::{Code, Error, Result, api::Event};
use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;
use tokio::sync::{broadcast, oneshot};

pub use self::{
    call::{Call, Finished, LoggedIn},
    clock::{Clock, Clocks},
    environment::Environment,
    origin::{Context, Origin},
    queue::Lane,
};
use self::{group::Group, writer::Job};
use crate::{
    audit::Chain,
    crypto,
    seal::Seal,
    store::{self, Db, Lookout, OpenFiles},
};

/// How many commits a subscriber may fall behind before it is told that it lagged.
const EVENT_BACKLOG: usize = 256;
const IDLE_READERS: usize = 4;

/// What the daemon knows beside the database. A failed commit puts the earlier copy back.
#[derive(Clone)]
pub struct Memory {
    pub seal: Seal,
    pub chain: Chain,
    /// Goes up whenever a login may have gained or lost something.
    pub authority_epoch: u64,
}

pub type Feed = broadcast::Receiver<Arc<[Event]>>;

/// What the writer publishes after each commit.
struct Published {
    memory: RwLock<Memory>,
    changes: broadcast::Sender<Arc<[Event]>>,
    /// Apart from the rest, since it fires on every commit and agents never see it.
    audit: broadcast::Sender<Arc<[Event]>>,
}

pub struct Engine {
    pub env: Arc<Environment>,
    published: Arc<Published>,
    queue: writer::Sender,
    writer: Mutex<Option<std::thread::JoinHandle<()>>>,
    files: OpenFiles,
    idle_readers: Mutex<Vec<Connection>>,
}

fn stopping() -> Error {
    Code::StorageUnavailable.error("the daemon is stopping").hint("try again once it has restarted")
}

impl Engine {
    pub fn start(env: Environment) -> Result<Arc<Self>> {
        let env = Arc::new(env);
        let (connection, seal) = Seal::open_vault(&env.state_dir)?;
        let memory =
            Memory { seal, chain: Chain::load(&Db::new(&connection, None))?, authority_epoch: 0 };
        let published = Arc::new(Published {
            memory: RwLock::new(memory.clone()),
            changes: broadcast::Sender::new(EVENT_BACKLOG),
            audit: broadcast::Sender::new(EVENT_BACKLOG),
        });
        let files = OpenFiles::note(&env.state_dir.database());
        // Opened now, so that `status` can answer even after the files have gone.
        let reader = store::open_reader(&env.state_dir.database())?;
        let (queue, writer) = writer::spawn(
            connection,
            Lookout::new(files.clone()),
            memory,
            env.clone(),
            published.clone(),
        )?;
        Ok(Arc::new(Self {
            env,
            published,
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
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Finished<T> {
        let ((reply, replied), lane) = (oneshot::channel(), origin.lane);
        let job: Job = Box::new(move |group: &mut Group| {
            let finished = group.perform(&origin, work);
            Box::new(move |committed| {
                drop(reply.send(committed.map_or_else(Finished::failed, |()| finished)))
            })
        });
        // If the writer has gone, the job is dropped with its sender and the wait ends at once.
        let _ = self.queue.send((lane, Some(job)));
        replied.await.unwrap_or_else(|_| Finished::failed(stopping()))
    }

    /// Runs `work` on a snapshot. A refusal, damage met on the way, or a row that the handler asked
    /// for is then recorded by the writer, before the result is returned.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (result, entry, damage) = self
            .snapshot(origin.clone(), |call| {
                let result = gate::admit(call).and_then(|()| work(call));
                Ok((result, call.entry.clone(), call.db.take_damage()))
            })
            .await?;
        let quiet = result.is_ok() || origin.method.is_none();
        if quiet && !entry.wanted && damage.is_empty() {
            return result;
        }
        let recorded = self.write(origin, move |call| {
            call.entry = entry;
            call.db.note_damage(damage);
            result
        });
        recorded.await.result
    }

    /// Passes the gate on a snapshot and records nothing: for the daemon's own look at a login.
    pub async fn peek<T: Send + 'static>(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.snapshot(origin, |call| gate::admit(call).and_then(|()| work(call))).await
    }

    /// The daemon's own work on the writer. It leaves a row only if it asks for one.
    pub async fn chore<T: Send + 'static>(
        &self,
        action: &'static str,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write(self.env.origin(action), work).await.result
    }

    async fn snapshot<T: Send + 'static>(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let engine = self.clone();
        let run = move || {
            let idle = engine.idle_readers.lock().pop();
            let mut connection = idle.map_or_else(|| engine.open_reader(), Ok)?;
            // Memory first: the database may then be newer than it, but never older.
            let mut memory = engine.memory();
            let transaction = connection.transaction().map_err(store::unavailable)?;
            let result =
                work(&mut Call::new(&transaction, &mut memory, &engine.env, &origin, None));
            drop(transaction);
            let mut idle = engine.idle_readers.lock();
            if idle.len() < IDLE_READERS {
                idle.push(connection);
            }
            result
        };
        let task = tokio::task::spawn_blocking(|| crypto::then_scrub_stack(run));
        task.await.unwrap_or_else(|_| Err(group::defect()))
    }

    fn open_reader(&self) -> Result<Connection> {
        self.files.require_in_place()?;
        store::open_reader(&self.env.state_dir.database())
    }

    /// The state as of the last commit. It holds the keys, so keep it no longer than a call.
    pub fn memory(&self) -> Memory {
        self.published.memory.read().clone()
    }

    pub fn authority_epoch(&self) -> u64 {
        self.published.memory.read().authority_epoch
    }

    pub fn changes(&self) -> Feed {
        self.published.changes.subscribe()
    }

    pub fn audit_growth(&self) -> Feed {
        self.published.audit.subscribe()
    }

    /// Lets the writer finish what is queued, and closes the database.
    pub async fn stop(&self) {
        self.idle_readers.lock().clear();
        let _ = self.queue.send((Lane::Bulk, None));
        let writer = self.writer.lock().take();
        let _ = tokio::task::spawn_blocking(|| writer.map(std::thread::JoinHandle::join)).await;
    }
}
