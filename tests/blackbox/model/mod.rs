//! Agents, operators, the clock and the seal all act at once and at random. No value may be
//! released without a live grant and an audit row.
//!
//! A seed fixes each client's choices, though not how the threads interleave.

mod history;
mod scopes;

use std::{
    env,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst},
    },
    thread,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use self::history::{Approval, History, Release, Span};
use crate::harness::{Agent, Connection, Refusal, TIMEOUT, Vault, text};

const PATHS: [&str; 3] = ["a", "b", "c"];
const ROUNDS: u32 = 40;
/// How many calls the other clients make between two changes of the clock or the seal.
const CALLS_PER_ROUND: u64 = 60;

struct SeededRng(DefaultHasher);

impl SeededRng {
    fn new(seed: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        seed.hash(&mut hasher);
        Self(hasher)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.0.write_u8(0);
        self.0.finish() as usize % bound
    }

    /// Chooses a random subset that is not empty.
    fn some_of<T: ToString>(&mut self, all: &[T]) -> Vec<String> {
        let chosen = 1 + self.below((1 << all.len()) - 1);
        (0..all.len()).filter(|at| chosen >> at & 1 == 1).map(|at| all[at].to_string()).collect()
    }
}

struct Simulation {
    vault: Vault,
    /// An operator's API key. Unlike a session, it stays valid when the clock moves.
    api_key: Value,
    ticks: AtomicU64,
    /// Every call from now on is judged at this time or a later one.
    settled_time: AtomicI64,
    is_over: AtomicBool,
    history: Mutex<History>,
}

/// Ends the run when any client ends, even by a panic.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

impl Simulation {
    fn tick(&self) -> u64 {
        self.ticks.fetch_add(1, SeqCst)
    }

    fn timed(
        &self,
        on: &mut Connection,
        method: &str,
        params: Value,
    ) -> (Result<Value, Refusal>, Span) {
        let start = self.tick();
        let outcome = on.call(method, params);
        let expected = "sealed unauthorized pending_approval access_denied conflict invalid_params";
        assert!(
            !outcome.as_ref().is_err_and(|refusal| !expected.contains(&refusal.code)),
            "{outcome:?}"
        );
        (outcome, start..self.tick())
    }

    fn run_agent(&self, key: &Agent, mut rng: SeededRng) {
        let (mut connection, database) = (self.vault.connect(), self.vault.database());
        while !self.is_over.load(SeqCst) {
            let (project, paths) = (["app", "other"][rng.below(2)], rng.some_of(&PATHS));
            let (not_before, reason) = (self.settled_time.load(SeqCst), self.tick().to_string());
            let fetch = json!({"project": project, "paths": paths, "reason": reason});
            let (fetched, span) = match self.timed(&mut connection, "secret.fetch", fetch) {
                (Ok(fetched), span) => (fetched, span),
                (Err(refusal), _) => {
                    assert!(!refusal.whole.to_string().contains("value-"), "{refusal:?}");
                    if refusal.code == "unauthorized" {
                        let _ = connection.call("auth.agent", key.login_params(&self.vault));
                    }
                    continue;
                }
            };
            let secrets = fetched["secrets"].as_object().unwrap();
            assert!(secrets.keys().eq(&paths));
            assert!(secrets.iter().all(|(path, got)| got["value"] == format!("value-{path}")));
            // Read the database at once, because the row must have been committed before the reply.
            let row = "SELECT detail ->> 'grant' FROM audit_log WHERE action = 'secret.fetch' \
                       AND outcome = 'ok' AND reason = ? AND actor = ? AND paths = ?";
            let grants: String = database
                .query_row(row, [&reason, &key.name, &paths.join(" ")], |row| row.get(0))
                .expect("the release's audit row");
            let (holder, grants) =
                ((key.name.clone(), project.into()), grants.split(' ').map(Into::into).collect());
            let release = Release { span, holder, paths, not_before, grants };
            self.history.lock().unwrap().releases.push(release);
        }
    }

    fn run_operator(&self, mut rng: SeededRng) {
        let mut connection = self.vault.connect();
        while !self.is_over.load(SeqCst) {
            let (method, status) = match rng.below(8) {
                0 => ("grant.deny", "pending"),
                1 | 2 => ("grant.revoke", "approved"),
                _ => ("grant.approve", "pending"),
            };
            let Ok(page) = connection.call("grant.list", json!({"status": status})) else {
                let _ = connection.call("auth.login", json!({"token": self.api_key}));
                continue;
            };
            let grants = page["items"].as_array().unwrap();
            let Some(grant) = grants.get(rng.below(grants.len().max(1))) else { continue };
            let id = text(&grant["id"]);
            if method == "grant.approve" {
                self.approve(&mut connection, grant, &mut rng);
            } else if let (Ok(_), span) =
                self.timed(&mut connection, method, json!({"id": id, "ttl_seconds": 30}))
            {
                self.history.lock().unwrap().revocations.push((id, span.end));
            }
        }
    }

    fn approve(&self, connection: &mut Connection, grant: &Value, rng: &mut SeededRng) {
        let asked: Vec<_> = grant["paths"].as_array().unwrap().iter().map(text).collect();
        let (id, paths) = (text(&grant["id"]), rng.some_of(&asked));
        let (ttl, once) = ([60, 120, 3_600][rng.below(3)], rng.below(4) == 0);
        let params = json!({"id": id, "paths": paths, "ttl_seconds": ttl, "once": once});
        if let (Ok(_), span) = self.timed(connection, "grant.approve", params) {
            let (holder, expired_by) =
                ((text(&grant["agent"]), text(&grant["project"])), self.vault.now() + ttl);
            let approval = Approval { span, id, holder, paths, expired_by, once };
            self.history.lock().unwrap().approvals.push(approval);
        }
    }

    fn run_clock_and_seal(&self, mut rng: SeededRng) {
        let mut connection = self.vault.connect();
        for round in 0..ROUNDS {
            self.let_others_call(CALLS_PER_ROUND);
            if round == 0 || rng.below(5) == 0 {
                connection.ok("sys.seal", json!({}));
                let start = self.tick();
                self.let_others_call(CALLS_PER_ROUND / 4);
                let sealed = start..self.tick();
                self.history.lock().unwrap().sealed.push(sealed);
                self.vault.unseal();
            } else {
                self.vault.advance(Duration::from_mins(1 + rng.below(3) as u64));
                // All calls in a commit share one time. Once this call is answered, no commit with
                // an earlier time is still open.
                connection.ok("auth.login", json!({"token": self.api_key}));
                self.settled_time.store(self.vault.now(), SeqCst);
            }
        }
    }

    fn let_others_call(&self, calls: u64) {
        let (until, started) = (self.ticks.load(SeqCst) + 3 * calls, Instant::now());
        while self.ticks.load(SeqCst) < until && !self.is_over.load(SeqCst) {
            assert!(started.elapsed() < TIMEOUT, "the clients have stopped");
            thread::sleep(Duration::from_millis(1));
        }
    }
}

fn run(seed: u64) {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, first, _) = vault.populate();
    let keys = [first, Agent::add(&mut owner, "bot")];
    let key = json!({"label": "model", "scopes": ["grants:read", "grants:approve"]});
    let simulation = &Simulation {
        api_key: owner.ok("token.create", key)["token"].take(),
        ticks: 0.into(),
        settled_time: vault.now().into(),
        is_over: false.into(),
        history: Mutex::default(),
        vault,
    };
    thread::scope(|scope| {
        for client in 0..7 {
            let (rng, keys) = (SeededRng::new((seed, client)), &keys);
            scope.spawn(move || {
                let _stop_on_drop = StopOnDrop(&simulation.is_over);
                match client {
                    0..4 => simulation.run_agent(&keys[client % 2], rng),
                    4 | 5 => simulation.run_operator(rng),
                    _ => simulation.run_clock_and_seal(rng),
                }
            });
        }
    });

    let (history, mut owner) = (simulation.history.lock().unwrap(), simulation.vault.owner());
    for release in &history.releases {
        assert_eq!(history.violation(release), None, "seed {seed}: {release:?}");
    }
    let mut count = |method, params| owner.list(method, params).len();
    let rows = count("audit.query", json!({"action": "secret.fetch", "outcome": "ok"}));
    assert_eq!(rows, history.releases.len(), "seed {seed}");
    let [revoked, expired] =
        ["revoked", "expired"].map(|status| count("grant.list", json!({"status": status})));
    println!(
        "seed {seed}: {rows} releases, {revoked} revoked, {expired} expired, {} seals",
        history.sealed.len()
    );
    assert!(rows > 0 && revoked > 0 && expired > 0, "the run proved too little");
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

/// `BURSAR_MODEL_SEEDS=500` makes it a long run.
#[test]
fn no_value_is_released_without_a_live_grant_and_an_audit_row() {
    (0..env::var("BURSAR_MODEL_SEEDS").map_or(2, |count| count.parse().unwrap())).for_each(run);
}
