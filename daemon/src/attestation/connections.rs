//! Who is connected now, and which programs agents have lately run. It is kept in memory only.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use bursar_shared::{
    Result,
    api::{BinaryHash, Caller, ConnectionInfo, ConnectionList, ConnectionState, Page},
    names::Namespace,
    scope::Scope,
    time::Time,
};
use parking_lot::Mutex;

use crate::{
    engine::{Call, Environment},
    namespaces::Tenant,
    store::Pager,
};

/// `bursar get` is gone in milliseconds, so its hash could never be picked from the open ones alone.
const RECENT_PER_NAMESPACE: usize = 32;

/// Who logged in on a connection.
#[derive(Debug, Clone)]
pub struct Occupant {
    pub subject: String,
    pub namespace: Option<Namespace>,
    pub is_agent: bool,
    /// Set for an attested remote agent.
    pub claimed_binary: Option<BinaryHash>,
}

#[derive(Clone)]
struct Seen {
    id: u64,
    state: ConnectionState,
    since: Time,
    caller: Arc<Caller>,
    occupant: Option<Occupant>,
}

#[derive(Default)]
pub struct Connections(Mutex<Table>);

#[derive(Default)]
struct Table {
    last_id: u64,
    open: BTreeMap<u64, Seen>,
    recent: HashMap<Namespace, VecDeque<Seen>>,
}

impl Table {
    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Keeps the latest of each agent and executable.
    fn remember(&mut self, mut seen: Seen) {
        let Some(Occupant { subject, namespace: Some(namespace), is_agent: true, claimed_binary }) =
            &seen.occupant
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

    pub(super) fn note_refusal(
        &self,
        namespace: &Namespace,
        agent: &str,
        caller: &Caller,
        claimed: Option<&BinaryHash>,
        now: Time,
    ) {
        let occupant = Occupant {
            subject: agent.into(),
            namespace: Some(namespace.clone()),
            is_agent: true,
            claimed_binary: claimed.cloned(),
        };
        let (caller, mut table) = (Arc::new(caller.clone()), self.0.lock());
        let (id, state) = (table.next_id(), ConnectionState::Refused);
        table.remember(Seen { id, state, since: now, caller, occupant: Some(occupant) });
    }
}

/// A connection's place in the list, which it leaves on drop.
pub struct Presence {
    env: Arc<Environment>,
    id: u64,
}

impl Presence {
    pub fn new(env: Arc<Environment>, caller: Caller) -> Self {
        let (since, state, mut table) =
            ((env.clock)(), ConnectionState::Open, env.connections.0.lock());
        let id = table.next_id();
        table.open.insert(id, Seen { id, state, since, caller: caller.into(), occupant: None });
        drop(table);
        Self { env, id }
    }

    pub fn set(&self, occupant: Option<Occupant>) {
        if let Some(seen) = self.env.connections.0.lock().open.get_mut(&self.id) {
            seen.occupant = occupant;
        }
    }

    pub fn subject(&self) -> Option<String> {
        Some(self.env.connections.0.lock().open.get(&self.id)?.occupant.as_ref()?.subject.clone())
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        let (since, mut table) = ((self.env.clock)(), self.env.connections.0.lock());
        if let Some(seen) = table.open.remove(&self.id) {
            table.remember(Seen { state: ConnectionState::Closed, since, ..seen });
        }
    }
}

/// Newest first. A connection that is bound to no namespace shows only to a vault-wide reader.
pub fn list(call: &mut Call, params: ConnectionList) -> Result<Page<ConnectionInfo>> {
    let (reach, mut pager) =
        (call.reach(Scope::AgentsRead, params.all_namespaces)?, Pager::new(&params)?);
    let before = pager.cursor_or(u64::MAX)?;
    let search = params.search.unwrap_or_default().to_lowercase();
    let mut all: Vec<Seen> = {
        let table = call.env.connections.0.lock();
        let recent = table.recent.values().flatten().filter(|_| params.recent);
        table.open.values().chain(recent).filter(|seen| seen.id < before).cloned().collect()
    };
    all.sort_unstable_by_key(|seen| std::cmp::Reverse(seen.id));

    for Seen { id, state, since, caller, occupant } in all {
        let (subject, namespace, is_agent, claimed_sha256) = occupant
            .map(|occupant| {
                (
                    Some(occupant.subject),
                    occupant.namespace,
                    occupant.is_agent,
                    occupant.claimed_binary,
                )
            })
            .unwrap_or_default();
        let matches = |text: &String| text.to_lowercase().contains(&search);
        let wanted = search.is_empty()
            || [&subject, &caller.user, &caller.exe].into_iter().flatten().any(matches);
        if !wanted || !reach.covers(namespace.as_ref()) {
            continue;
        }
        let tenant = match &namespace {
            Some(namespace) if is_agent => Tenant::look_up(&call.db, namespace)?.intact(),
            _ => None,
        };
        let binary = tenant
            .map(|tenant| super::judge(&tenant, super::hash_of(&caller, claimed_sha256.as_ref())));
        let caller = Caller::clone(&caller);
        let info =
            ConnectionInfo { id, state, since, subject, namespace, caller, binary, claimed_sha256 };
        if pager.offer(id, info)?.is_break() {
            break;
        }
    }
    Ok(pager.finish())
}
