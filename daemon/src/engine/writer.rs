//! The one thread that writes. All that queued during one sync goes into the next commit.

use std::{
    collections::BTreeMap,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{Result, api::Event, error::OrFail};
use rusqlite::Connection;

use super::{Environment, Lane, Memory, Published, group::Group, queue::Queue};
use crate::{
    audit::Recorder,
    crypto,
    store::{Db, Lookout, Memo},
};

/// Runs inside the transaction, and returns what to do once the commit's outcome is known.
pub type Job = Box<dyn FnOnce(&mut Group) -> Box<dyn FnOnce(Result<()>)> + Send>;

pub type Sender = mpsc::Sender<(Lane, Option<Job>)>;

/// A group takes no more calls after this long, so that the first is not kept waiting by a flood.
const GATHERING: Duration = Duration::from_millis(10);

struct Writer {
    connection: Connection,
    lookout: Lookout,
    memo: Memo,
    memory: Memory,
    recorder: Recorder,
    env: Arc<Environment>,
    published: Arc<Published>,
    /// Moves when anything but this connection writes to the file.
    data_version: Option<(i64,)>,
}

/// `None` on the queue ends the thread.
pub fn spawn(
    connection: Connection,
    lookout: Lookout,
    memory: Memory,
    env: Arc<Environment>,
    published: Arc<Published>,
) -> Result<(Sender, thread::JoinHandle<()>)> {
    let (queue, mut jobs) = Queue::new();
    let mut writer = Writer {
        connection,
        lookout,
        memo: Memo::default(),
        memory,
        recorder: Recorder::default(),
        env,
        published,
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

impl Writer {
    /// Returns whether to go on.
    fn run_group(&mut self, first: Option<Job>, jobs: &mut Queue<Option<Job>>) -> bool {
        let (before, started) = (self.memory.clone(), Instant::now());
        let failure = self.begin().err();
        let mut group = Group {
            connection: &self.connection,
            memo: &self.memo,
            memory: &mut self.memory,
            recorder: &mut self.recorder,
            env: &self.env,
            now: (self.env.clock)(),
            events: Vec::new(),
            audit_growth: BTreeMap::new(),
            failure,
        };
        let queued = std::iter::from_fn(|| (started.elapsed() < GATHERING).then(|| jobs.take())?);
        let (mut replies, mut stopping) = (Vec::new(), false);
        for job in std::iter::once(first).chain(queued) {
            match job {
                Some(job) => replies.push(job(&mut group)),
                None => stopping = true,
            }
        }
        let committed = group.commit(stopping);
        let Group { mut events, audit_growth, now, .. } = group;

        let growth: Arc<[Event]> = match &committed {
            Ok(()) => {
                self.recorder.committed(&self.env, now);
                if !audit_growth.is_empty() && self.env.storage_fault.lock().take().is_some() {
                    tracing::info!("the vault's storage works again");
                }
                audit_growth
                    .into_iter()
                    .map(|(namespace, seq)| Event::Audit { namespace, seq })
                    .collect()
            }
            Err(error) => {
                self.abandon(&before, &error.message);
                events.clear();
                Arc::default()
            }
        };
        self.publish(before, events, growth);
        if self.memory.seal.keys().is_none() {
            self.memo.clear();
            crypto::scrub_stack();
        }
        for reply in replies {
            reply(committed.clone());
        }
        !stopping
    }

    fn begin(&mut self) -> Result<()> {
        self.lookout.check(&self.connection)?;
        let db = Db::new(&self.connection, None);
        db.execute("BEGIN IMMEDIATE", &[])?;
        let version = db.row("PRAGMA data_version", &[])?;
        if std::mem::replace(&mut self.data_version, version) != version {
            self.env.rules.clear();
            self.memo.clear();
        }
        Ok(())
    }

    /// Goes back to the state of the last commit, except that a seal stands.
    fn abandon(&mut self, before: &Memory, cause: &str) {
        let _ = self.connection.execute_batch("ROLLBACK");
        self.memo.clear();
        let sealed_meanwhile = !before.seal.same_unseal(&self.memory.seal);
        self.memory = before.clone();
        if sealed_meanwhile && before.seal.keys().is_some() {
            self.memory.seal.wipe();
            self.memory.chain.forget_keys();
        }
        self.recorder.rolled_back();
        if self.env.storage_fault.lock().replace(cause.to_owned()).is_none() {
            tracing::error!("{cause}");
        }
    }

    fn publish(&mut self, before: Memory, mut events: Vec<Event>, growth: Arc<[Event]>) {
        if !before.seal.looks_like(&self.memory.seal) {
            self.memory.authority_epoch += 1;
            events.push(Event::Status(self.memory.seal.status(&self.env)));
        }
        *self.published.memory.write() = self.memory.clone();
        // An empty batch still wakes subscribers, who then check their logins.
        if !events.is_empty() || before.authority_epoch != self.memory.authority_epoch {
            let _ = self.published.changes.send(events.into());
        }
        if !growth.is_empty() {
            let _ = self.published.audit.send(growth);
        }
    }
}
