//! The open connections, and the programs that agents have run recently, kept in memory only.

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

/// Closed connections are kept too, because a command such as `bursar get` ends in milliseconds,
/// before an operator could pick its hash from the list.
const RECENT_PER_NAMESPACE: usize = 32;

#[derive(Clone)]
pub struct ConnectionEntry {
    pub id: u64,
    pub state: ConnectionState,
    pub since: Time,
    pub caller: Arc<Caller>,
    pub login: Option<ConnectedLogin>,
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

    /// Keeps the latest connection for each pair of agent and executable.
    fn remember(&mut self, mut entry: ConnectionEntry) {
        let Some(ConnectedLogin {
            subject,
            namespace: Some(namespace),
            is_agent: true,
            claimed_binary,
        }) = &entry.login
        else {
            return;
        };
        let recent = self.recent.entry(namespace.clone()).or_default();
        let same = recent.iter().position(|old| {
            old.caller.exe_sha256 == entry.caller.exe_sha256
                && old.login.as_ref().is_some_and(|old| {
                    (&old.subject, &old.claimed_binary) == (subject, claimed_binary)
                })
        });
        // Reuse the id, so that a program that keeps reconnecting stays under the operator's
        // cursor.
        if let Some(old) = same.and_then(|index| recent.remove(index)) {
            entry.id = old.id;
        }
        recent.truncate(RECENT_PER_NAMESPACE - 1);
        recent.push_front(entry);
    }
}

impl Connections {
    pub fn open(&self) -> u64 {
        self.0.lock().open.len() as u64
    }

    /// Returns the open connections with an id below `before`. With `recent`, it includes those
    /// that were closed or refused.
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
        let login = ConnectedLogin {
            subject: agent.into(),
            namespace: Some(namespace.clone()),
            is_agent: true,
            claimed_binary: claimed.cloned(),
        };
        let (caller, mut table) = (Arc::new(caller.clone()), self.0.lock());
        let (id, state) = (table.next_id(), ConnectionState::Refused);
        table.remember(ConnectionEntry { id, state, since: now, caller, login: Some(login) });
    }
}

/// A connection's entry in the list of open connections, which is removed on drop.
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
        table
            .open
            .insert(id, ConnectionEntry { id, state, since, caller: caller.into(), login: None });
        drop(table);
        Self { connections, clock, id, subject: None }
    }

    pub fn set(&mut self, login: Option<ConnectedLogin>) {
        self.subject = login.as_ref().map(|login| login.subject.clone());
        if let Some(entry) = self.connections.0.lock().open.get_mut(&self.id) {
            entry.login = login;
        }
    }

    pub fn subject(&self) -> Option<String> {
        self.subject.clone()
    }
}

impl Drop for ConnectionRegistration {
    fn drop(&mut self) {
        let (since, mut table) = ((self.clock)(), self.connections.0.lock());
        if let Some(entry) = table.open.remove(&self.id) {
            table.remember(ConnectionEntry { state: ConnectionState::Closed, since, ..entry });
        }
    }
}
