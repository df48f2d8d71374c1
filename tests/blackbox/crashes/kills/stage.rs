//! One vault's life of kills: each scene, its kill, and the checks that follow.

use std::{
    fs, panic,
    process::Stdio,
    sync::atomic::{AtomicU64, Ordering},
    thread::{self, ScopedJoinHandle},
    time::{Duration, Instant},
};

use fastrand::Rng;
use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use super::{
    Scene,
    deeds::{self, Attempt, Deed, value_of},
    old_schema, rekey,
    workers::{self, Work, Worker},
};
use crate::{
    crashes::{copy_state, number},
    harness::{Agent, Connection, OWNER, PASSWORD, PATIENCE, Vault, assert_has, wait_until},
};

/// Enough secrets, and rows that are due, for a rotation and a pruning to take three commits each.
const STOCK: usize = 1_050;
const OLD_ROWS: usize = 2_560;
/// The first so many of the stock are granted to the agent.
pub const GRANTED: usize = 20;
const PRUNED_THROUGH: &str = "SELECT min(seq) - 1 FROM audit_log";
const OLD_KEYS: &str =
    "SELECT count(*) FROM data_keys WHERE kek_version < (SELECT max(kek_version) FROM data_keys)";

pub fn stock() -> impl ExactSizeIterator<Item = String> {
    (0..STOCK).map(|index| format!("stock/{index:04}"))
}

/// A stopped vault that was last used 100 days ago.
pub struct Original {
    vault: Vault,
    agent: Agent,
    rows: u64,
    /// How long a rotation takes on this machine.
    rotation: Duration,
}

impl Original {
    pub fn make() -> Self {
        let mut vault = Vault::stopped("");
        vault.set_clock(vault.now() - 100 * 86_400);
        vault.start();
        let mut vault = vault.opened();
        let mut owner = vault.owner();
        owner.ok("namespace.configure", json!({"read_material": true}));
        let paths: Vec<_> = stock().collect();
        for paths in paths.chunks(1_000) {
            let values: Vec<_> = paths.iter().map(|path| value_of(path, 1, 0)).collect();
            owner.ok("secret.import", json!({"paths": paths, "values": values}));
        }
        let agent = Agent::add(&mut owner, "ci");
        let granted: Vec<_> = paths[..GRANTED].iter().map(String::as_str).collect();
        let grant = agent.login(&vault).ask(&granted);
        owner.ok("grant.approve", json!({"id": grant, "ttl_seconds": 365 * 86_400}));
        thread::scope(|scope| {
            for mut connection in [(); 32].map(|()| agent.login(&vault)) {
                let path = &granted[..1];
                scope.spawn(move || (0..OLD_ROWS / 32).for_each(|_| drop(connection.fetch(path))));
            }
        });
        let started = Instant::now();
        owner.ok("key.rotate", json!({}));
        let rotation = started.elapsed();
        vault.stop();
        let rows = number(&vault.database(), "SELECT max(seq) FROM audit_log");
        Self { vault, agent, rows, rotation }
    }
}

pub struct Stage<'a> {
    original: &'a Original,
    vault: Vault,
    /// The owner's, which spares each connection a password's hashing.
    token: Value,
    workers_so_far: usize,
    attempts: Vec<Attempt>,
    dealt: Option<rekey::Dealt>,
    migrated_from: Option<usize>,
    done: Vec<Deed>,
    acknowledged: usize,
}

impl<'a> Stage<'a> {
    /// The real daemon, unsealed, on a copy of the original.
    pub fn new(original: &'a Original) -> Self {
        let (mut vault, Vault { id, shares, threshold, state_dir, .. }) =
            (Vault::stopped(""), &original.vault);
        (vault.id, vault.shares, vault.threshold) = (id.clone(), shares.clone(), *threshold);
        copy_state(state_dir, &vault.state_dir);
        vault.start();
        vault.unseal();
        Self {
            original,
            token: log_in(&vault),
            vault,
            workers_so_far: 0,
            attempts: Vec::new(),
            dealt: None,
            migrated_from: None,
            done: Vec::new(),
            acknowledged: 0,
        }
    }

    fn owner(&self) -> Connection {
        self.vault.bearer(&self.token)
    }

    /// Says how far the work had come, by the files that the kill left.
    pub fn kill_during(&mut self, scene: Scene, rng: &mut Rng) -> &'static str {
        match scene {
            Scene::Migration => self.kill_in_migration(rng),
            _ => self.kill_amid_traffic(scene, rng),
        }
        // Opening the files themselves would do the daemon's recovery for it.
        let copy = self.vault.root.join("wreck");
        copy_state(&self.vault.state_dir, &copy);
        let wreck = rusqlite::Connection::open(copy.join("vault.db")).unwrap();
        let midway = match scene {
            Scene::Pruning => number(&wreck, PRUNED_THROUGH) < self.original.rows,
            Scene::Rotation => number(&wreck, OLD_KEYS) > 0,
            Scene::Migration => {
                Some(number(&wreck, "PRAGMA user_version") as usize) == self.migrated_from
            }
            Scene::Rekey if number(&wreck, "SELECT count(*) FROM rekey") > 0 => {
                return "the old shares stood";
            }
            Scene::Rekey => number(&wreck, OLD_KEYS) > 0,
            _ => return "amid calls",
        };
        if midway { "midway" } else { "at its start or end" }
    }

    fn kill_amid_traffic(&mut self, scene: Scene, rng: &mut Rng) {
        let crowd: [Work; 3] = [workers::write, workers::approve, workers::fetch];
        // The kill comes up to `spread` after the lead has sent its `cue`th call.
        let (brief, long) = (Duration::from_millis(20), self.original.rotation);
        let (lead, cue, spread): (Work, _, _) = match scene {
            Scene::Writes => (workers::write, rng.u64(1..20), brief),
            Scene::Approvals => (workers::approve, rng.u64(1..20), brief),
            Scene::Rotation => (workers::rotate, 2, long * 3 / 2),
            Scene::Rekey if rng.bool() => (workers::fetch, rekey::CALLS - 1, long),
            Scene::Rekey => (workers::fetch, rng.u64(1..=rekey::CALLS), brief),
            Scene::Pruning => (workers::fetch, 1, long / 2),
            _ => (workers::fetch, rng.u64(1..20), brief),
        };
        let calls = [const { AtomicU64::new(0) }; 4];
        let [mut first, others @ ..] = calls.each_ref().map(|calls| self.worker(calls, rng));
        // An answer that ran ahead of its commit would do so by microseconds.
        let on_a_reply =
            matches!(scene, Scene::Writes | Scene::Approvals | Scene::Fetches) && rng.bool();
        first.strikes = on_a_reply.then(|| (cue, self.vault.pid()));
        let cue = if on_a_reply { u64::MAX } else { cue };
        let Self { vault, dealt, attempts, .. } = self;
        let quorum = vault.shares[..vault.threshold].to_vec();
        thread::scope(|scope| {
            // Were the wait to fail with the daemon alive, the workers would never end.
            let killer = Killer(vault);
            let mut threads = vec![scope.spawn(move || {
                match scene {
                    Scene::Rekey => _ = rekey::perform(&mut first, &quorum, dealt),
                    _ => while lead(&mut first).is_some() {},
                }
                first.attempts
            })];
            if scene == Scene::Pruning {
                let database = killer.0.database();
                spin_until("pruning begins", || number(&database, PRUNED_THROUGH) > 0);
            }
            threads.extend(others.into_iter().zip(crowd).map(|(mut worker, work)| {
                scope.spawn(move || {
                    while work(&mut worker).is_some() {}
                    worker.attempts
                })
            }));
            spin_until("the cue", || {
                calls[0].load(Ordering::SeqCst) >= cue
                    || threads.iter().any(ScopedJoinHandle::is_finished)
            });
            thread::sleep(spread.mul_f64(rng.f64()));
            let early = threads.iter().any(ScopedJoinHandle::is_finished);
            drop(killer);
            for thread in threads {
                attempts.extend(thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
            }
            assert!(on_a_reply || !early, "the daemon hung up before it was killed");
        });
        self.vault.kill();
    }

    fn worker<'c>(&mut self, calls: &'c AtomicU64, rng: &mut Rng) -> Worker<'c> {
        self.workers_so_far += 1;
        Worker {
            owner: self.owner(),
            agent: self.original.agent.login(&self.vault),
            rng: rng.fork(),
            name: format!("w{}", self.workers_so_far),
            calls,
            strikes: None,
            attempts: Vec::new(),
        }
    }

    /// A rehearsal on the same files tells how long the daemon takes from opening them to listening.
    fn kill_in_migration(&mut self, rng: &mut Rng) {
        self.vault.stop();
        let Vault { root, state_dir, socket, .. } = &self.vault;
        let version = *self.migrated_from.insert(rng.usize(1..old_schema::migrations().len()));
        old_schema::downgrade(&state_dir.join("vault.db"), version);
        copy_state(state_dir, &root.join("old"));
        let run_until = |wait: &mut dyn FnMut()| {
            copy_state(&root.join("old"), state_dir);
            let mut daemon = self.vault.command().stderr(Stdio::null()).spawn().unwrap();
            spin_until("the database is opened", || state_dir.join("vault.db-wal").exists());
            let opened = Instant::now();
            wait();
            daemon.kill().and_then(|()| daemon.wait()).unwrap();
            opened.elapsed()
        };
        let whole = run_until(&mut || spin_until("the daemon listens", || socket.exists()));
        fs::remove_file(socket).unwrap();
        run_until(&mut || thread::sleep(whole.mul_f64(rng.f64())));
    }

    /// Starts the daemon on what the kill left, and checks the deeds since the kill before.
    pub fn recover(&mut self) {
        self.vault.start();
        if let Some(dealt) = self.dealt.take() {
            let proved = self.attempts.iter().any(|one| matches!(one.deed, Deed::Rekey { .. }));
            rekey::settle(&mut self.vault, dealt, proved);
        }
        self.vault.unseal();
        self.token = log_in(&self.vault);
        let mut owner = self.owner();
        let attempts = std::mem::take(&mut self.attempts);
        self.acknowledged += attempts.iter().filter(|attempt| attempt.acknowledged).count();
        self.done.extend(deeds::check(&self.vault, &mut owner, attempts));
        if !owner.ok("sys.status", json!({}))["rekey"].is_null() {
            owner.ok("rekey.cancel", json!({}));
        }
        assert_has(&owner.ok("audit.verify", json!({})), json!({"ok": true}));
        owner.lists("alarm.list", json!({}), json!([]));
        assert_sound(&self.vault.database());
        if let Some(version) = self.migrated_from.take() {
            let copy = self.vault.state_dir.join(format!("vault.v{version}.db"));
            let copy = rusqlite::Connection::open(copy).unwrap();
            assert_eq!(number(&copy, "PRAGMA user_version"), version as u64);
            assert_sound(&copy);
        }
    }

    /// Work that was cut short must end by itself, and no later kill may have undone a deed.
    /// Returns how many were acknowledged.
    pub fn finish(mut self) -> usize {
        let (database, mut owner) = (self.vault.database(), self.owner());
        wait_until("pruning and rotation are over", || {
            number(&database, PRUNED_THROUGH) >= self.original.rows
                && number(&database, OLD_KEYS) == 0
        });
        assert_eq!(number(&database, PRUNED_THROUGH), self.original.rows);
        let again = self.done.drain(..).map(|deed| Attempt { deed, acknowledged: true }).collect();
        deeds::check(&self.vault, &mut owner, again);

        let (mut agent, paths) = (self.original.agent.login(&self.vault), Vec::from_iter(stock()));
        let paths: Vec<_> = paths.iter().map(String::as_str).collect();
        for paths in paths.chunks(600) {
            owner.grant(&mut agent, paths);
            let fetched = agent.fetch(paths);
            paths.iter().for_each(|path| assert_eq!(fetched[path]["value"], value_of(path, 1, 0)));
        }
        assert_has(&owner.ok("audit.verify", json!({})), json!({"ok": true}));
        let files =
            fs::read_dir(&self.vault.state_dir).unwrap().map(|file| file.unwrap().file_name());
        let strays: Vec<_> = files
            .filter(|name| name != "logs" && !name.to_string_lossy().starts_with("vault."))
            .collect();
        assert!(strays.is_empty(), "a kill left {strays:?} for good");
        self.acknowledged
    }
}

/// Sends SIGKILL on drop.
struct Killer<'a>(&'a Vault);

impl Drop for Killer<'_> {
    fn drop(&mut self) {
        let _ = kill(self.0.pid(), Signal::SIGKILL);
    }
}

fn log_in(vault: &Vault) -> Value {
    let login = vault.connect().ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    json!({"token": login["access_token"]})
}

#[track_caller]
fn assert_sound(database: &rusqlite::Connection) {
    let verdict = database.query_row("PRAGMA integrity_check", [], |row| row.get(0));
    assert_eq!(verdict, Ok("ok".to_owned()));
}

/// As `wait_until`, whose pauses are longer than some of the moments that a kill must hit.
#[track_caller]
fn spin_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_micros(200));
    }
}
