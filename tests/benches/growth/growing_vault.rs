//! Grows a vault using only the socket, and measures how fast it serves its agents.

use std::{rc::Rc, thread, time::Duration};

use serde_json::json;

use crate::{
    harness::{Agent, OWNER, PASSWORD, Vault},
    measure::{Client, Exchange, Framing, path, run_clients, value_of},
};

const CONNECTIONS: usize = 32;
const ROWS_PER_AGENT: usize = 1_000;
/// How many times an agent logs in while the log is filled.
const SESSIONS_PER_AGENT: usize = 10;

pub struct GrowingVault {
    pub vault: Vault,
    agents: Vec<Agent>,
}

fn paths_of(agent: usize) -> Vec<String> {
    (10 * agent..10 * agent + 10).map(path).collect()
}

impl GrowingVault {
    pub fn new() -> Self {
        Self { vault: Vault::unsealed(), agents: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.agents.len()
    }

    pub fn agent(&self, number: usize) -> &Agent {
        &self.agents[number]
    }

    pub fn rows(&self) -> u64 {
        self.number("SELECT max(seq) FROM audit_log")
    }

    pub fn audit_bytes(&self) -> u64 {
        self.number(
            "SELECT sum(pgsize) FROM dbstat WHERE aggregate = TRUE AND name IN ('audit_log', 'audit_callers', 'audit_blocks', 'audit_terms')",
        )
    }

    fn number(&self, sql: &str) -> u64 {
        self.vault.database().query_row(sql, [], |row| row.get(0)).unwrap()
    }

    pub fn grow_to(&mut self, agents: usize) {
        let known = self.len();
        self.agents.extend((known..agents).map(|number| Agent::new(&format!("agent-{number}"))));
        self.add_agents(known);
        let missing = (ROWS_PER_AGENT * agents).saturating_sub(self.rows() as usize);
        let fetches = missing.div_ceil(SESSIONS_PER_AGENT * agents).saturating_sub(1);
        let sessions = |first| (first..SESSIONS_PER_AGENT * agents).step_by(4 * CONNECTIONS);
        let script =
            |first| sessions(first).flat_map(|session| self.session(session % agents, fetches));
        let mut clients: Vec<_> =
            (0..4 * CONNECTIONS).map(|first| self.client(script(first))).collect();
        run_clients(&mut clients, Duration::MAX);
    }

    /// Registers the agents from `first` on, each with ten secrets and a grant for them.
    fn add_agents(&self, first: usize) {
        let login = json!({"name": OWNER, "password": PASSWORD});
        let token = json!({"token": self.vault.connect().ok("auth.login", login)["access_token"]});
        let add_some = |offset| {
            let (mut owner, mut own) = (self.vault.bearer(&token), self.vault.connect());
            for number in (first + offset..self.len()).step_by(CONNECTIONS) {
                let (agent, paths) = (self.agent(number), paths_of(number));
                let values: Vec<_> = paths.iter().map(|path| value_of(path)).collect();
                owner.ok("secret.import", json!({"paths": paths, "values": values}));
                owner
                    .ok("agent.add", json!({"name": agent.name, "public_key": agent.public_key()}));
                own.ok("auth.agent", agent.login_params(&self.vault));
                owner.grant(&mut own, &paths.iter().map(String::as_str).collect::<Vec<_>>());
            }
        };
        thread::scope(|scope| {
            (0..CONNECTIONS).for_each(|offset| drop(scope.spawn(move || add_some(offset))));
        });
    }

    /// An agent logs in, and fetches its secrets in turn.
    fn session(&self, agent: usize, fetches: usize) -> impl Iterator<Item = Rc<Exchange>> + use<> {
        let own: Vec<_> = paths_of(agent).iter().map(|path| Exchange::fetch(path)).collect();
        let login = Exchange::login(self.agent(agent).login_params(&self.vault));
        std::iter::once(login).chain(own.into_iter().cycle().take(fetches))
    }

    fn client<'a>(&self, script: impl IntoIterator<Item = Rc<Exchange>> + 'a) -> Client<'a> {
        Client::new(&self.vault.socket, Framing::Lines, script)
    }

    /// Measures fetches a second by agents that stay logged in, chosen evenly from the whole vault.
    pub fn steady_rate(&self) -> f64 {
        let client =
            |index| self.client(self.session(index * self.len() / CONNECTIONS, usize::MAX));
        run_clients(&mut Vec::from_iter((0..CONNECTIONS).map(client)), Duration::from_secs(5))
            .per_second()
    }

    /// Measures fetches a second when every agent, in random order, logs in and fetches its secrets
    /// once. No row is read twice, and the time of the logins counts too.
    pub fn rate_across_all_agents(&self) -> f64 {
        // A grant's last use is written at most once a minute. After this pause every session
        // writes it, whatever the vault's size.
        thread::sleep(Duration::from_secs(61));
        let mut order = Vec::from_iter(0..self.len());
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        let client = |first| {
            let agents = order.iter().skip(first).step_by(CONNECTIONS);
            self.client(Vec::from_iter(agents.flat_map(|agent| self.session(*agent, 10))))
        };
        let run = run_clients(&mut Vec::from_iter((0..CONNECTIONS).map(client)), Duration::MAX);
        (10 * self.len()) as f64 / run.took.as_secs_f64()
    }
}
