//! Who is connected now, and which programs agents have lately run. It is kept in memory only.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use bursar_engine::Clock;
use bursar_model::ConnectedLogin;
use bursar_shared::{
    api::{BinaryHash, Caller, ConnectionState},
    names::Namespace,
    time::Time,
};
use parking_lot::Mutex;

/// `bursar get` is gone in milliseconds, so its hash could never be picked from the open ones alone.
const RECENT_PER_NAMESPACE: usize = 32;

#[derive(Clone)]
pub struct ConnectionEntry {
    pub id: u64,
    pub state: ConnectionState,
    pub since: Time,
    pub caller: Arc<Caller>,
    pub occupant: Option<ConnectedLogin>,
}

#[derive(Default)]
pub struct Connections(Mutex<Table>);

#[derive(Default)]
struct Table {
    last_id: u64,
    open: BTreeMap<u64, ConnectionEntry>,
    recent: HashMap<Namespace, VecDeque<ConnectionEntry>>,
}

impl Table {
    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Keeps the latest of each agent and executable.
    fn remember(&mut self, mut seen: ConnectionEntry) {
        let Some(ConnectedLogin {
            subject,
            namespace: Some(namespace),
            is_agent: true,
            claimed_binary,
        }) = &seen.occupant
        else {
            return;
        };
        let recent = self.recent.entry(namespace.clone()).or_default();
        let same = recent.iter().position(|old| {
            old.caller.exe_sha256 == seen.caller.exe_sha256
                && old.occupant.as_ref().is_some_and(|old| {
                    (&old.subject, &old.claimed_binary) == (subject, claimed_binary)
                })
        });
        // It keeps its id, so that a program that keeps trying stays under the operator's cursor.
        if let Some(old) = same.and_then(|index| recent.remove(index)) {
            seen.id = old.id;
        }
        recent.truncate(RECENT_PER_NAMESPACE - 1);
        recent.push_front(seen);
    }
}

impl Connections {
    pub fn open(&self) -> u64 {
        self.0.lock().open.len() as u64
    }

    /// Those with an id below `before`: the open ones, and with `recent` also those that were closed or refused.
    pub fn newest_first(&self, before: u64, recent: bool) -> Vec<ConnectionEntry> {
        let table = self.0.lock();
        let recent = table.recent.values().flatten().filter(|_| recent);
        let mut all: Vec<_> =
            table.open.values().chain(recent).filter(|entry| entry.id < before).cloned().collect();
        drop(table);
        all.sort_unstable_by_key(|entry| std::cmp::Reverse(entry.id));
        all
    }

    pub fn note_refusal(
        &self,
        namespace: &Namespace,
        agent: &str,
        caller: &Caller,
        claimed: Option<&BinaryHash>,
        now: Time,
    ) {
        let occupant = ConnectedLogin {
            subject: agent.into(),
            namespace: Some(namespace.clone()),
            is_agent: true,
            claimed_binary: claimed.cloned(),
        };
        let (caller, mut table) = (Arc::new(caller.clone()), self.0.lock());
        let (id, state) = (table.next_id(), ConnectionState::Refused);
        table.remember(ConnectionEntry { id, state, since: now, caller, occupant: Some(occupant) });
    }
}

/// A connection's place in the list, which it leaves on drop.
pub struct ConnectionRegistration {
    connections: Arc<Connections>,
    clock: Clock,
    id: u64,
    subject: Option<String>,
}

impl ConnectionRegistration {
    pub fn new(connections: Arc<Connections>, clock: Clock, caller: Caller) -> Self {
        let (since, state, mut table) = (clock(), ConnectionState::Open, connections.0.lock());
        let id = table.next_id();
        table.open.insert(
            id,
            ConnectionEntry { id, state, since, caller: caller.into(), occupant: None },
        );
        drop(table);
        Self { connections, clock, id, subject: None }
    }

    pub fn set(&mut self, occupant: Option<ConnectedLogin>) {
        self.subject = occupant.as_ref().map(|login| login.subject.clone());
        if let Some(seen) = self.connections.0.lock().open.get_mut(&self.id) {
            seen.occupant = occupant;
        }
    }

    pub fn subject(&self) -> Option<String> {
        self.subject.clone()
    }
}

impl Drop for ConnectionRegistration {
    fn drop(&mut self) {
        let (since, mut table) = ((self.clock)(), self.connections.0.lock());
        if let Some(seen) = table.open.remove(&self.id) {
            table.remember(ConnectionEntry { state: ConnectionState::Closed, since, ..seen });
        }
    }
}
