//! A series of kills of one vault: each workload, its kill, and the checks that follow.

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
    Workload, old_schema,
    operations::{self, Attempt, Operation, value_of},
    power::Power,
    rekey, sequences,
    workers::{self, Work, Worker},
};
use crate::{
    crashes::{copy_state, query_number},
    harness::{Agent, Connection, OWNER, PASSWORD, TIMEOUT, Vault, assert_has, wait_until},
};

/// There are enough secrets and expired audit rows for a rotation and a pruning to take three
/// commits each.
const SECRETS: usize = 1_050;
const OLD_ROWS: usize = 2_560;
/// The agent has a grant for this many of the secrets, counted from the first.
pub const GRANTED: usize = 20;
const PRUNED_THROUGH: &str = "SELECT min(seq) - 1 FROM audit_log";
const OLD_KEYS: &str =
    "SELECT count(*) FROM data_keys WHERE kek_version < (SELECT max(kek_version) FROM data_keys)";

pub fn secret_paths() -> impl ExactSizeIterator<Item = String> {
    (0..SECRETS).map(|index| format!("stored/{index:04}"))
}

/// A stopped vault that was last used 100 days ago.
pub struct BaseVault {
    vault: Vault,
    agent: Agent,
    rows: u64,
    /// How long a rotation takes on this machine.
    rotation: Duration,
}

impl BaseVault {
    pub fn make() -> Self {
        let mut vault = Vault::stopped("");
        vault.set_clock(vault.now() - 100 * 86_400);
        vault.start();
        let mut vault = vault.opened();
        let mut owner = vault.owner();
        owner.ok("namespace.configure", json!({"read_material": true}));
        let paths: Vec<_> = secret_paths().collect();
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
        let rows = query_number(&vault.database(), "SELECT max(seq) FROM audit_log");
        Self { vault, agent, rows, rotation }
    }
}

pub struct KillRun<'a> {
    base: &'a BaseVault,
    vault: Vault,
    power: &'a mut Power,
    /// What runs beside each workload.
    background: &'static [Work],
    /// The owner's access token. Logging in with it avoids hashing a password for each connection.
    token: Value,
    workers_so_far: usize,
    attempts: Vec<Attempt>,
    new_shares: Option<rekey::NewShares>,
    migrated_from: Option<usize>,
    done: Vec<Operation>,
    acknowledged: usize,
}

impl<'a> KillRun<'a> {
    /// Starts the real daemon on a copy of the base vault, and unseals it.
    pub fn new(base: &'a BaseVault, power: &'a mut Power, background: &'static [Work]) -> Self {
        let (mut vault, Vault { id, shares, threshold, state_dir, .. }) =
            (Vault::stopped(""), &base.vault);
        (vault.id, vault.shares, vault.threshold) = (id.clone(), shares.clone(), *threshold);
        copy_state(state_dir, &vault.state_dir);
        power.turn_on(&vault.state_dir);
        vault.start();
        vault.unseal();
        Self {
            base,
            token: log_in(&vault),
            vault,
            power,
            background,
            workers_so_far: 0,
            attempts: Vec::new(),
            new_shares: None,
            migrated_from: None,
            done: Vec::new(),
            acknowledged: 0,
        }
    }

    fn owner(&self) -> Connection {
        self.vault.bearer(&self.token)
    }

    /// Kills the daemon, and returns how far the work had come, judging by the files that are left.
    pub fn kill_during(&mut self, workload: Workload, rng: &mut Rng) -> &'static str {
        match workload {
            Workload::Migration => self.kill_in_migration(rng),
            _ => self.kill_during_calls(workload, rng),
        }
        self.power.cut();
        // Inspect a copy. Opening the files themselves would run the recovery that the daemon
        // should do.
        let copy = self.vault.root.join("after-kill");
        copy_state(&self.vault.state_dir, &copy);
        let after_kill = rusqlite::Connection::open(copy.join("vault.db")).unwrap();
        let midway = match workload {
            Workload::Pruning => query_number(&after_kill, PRUNED_THROUGH) < self.base.rows,
            Workload::Rotation => query_number(&after_kill, OLD_KEYS) > 0,
            Workload::Migration => {
                Some(query_number(&after_kill, "PRAGMA user_version") as usize)
                    == self.migrated_from
            }
            Workload::Rekey if query_number(&after_kill, "SELECT count(*) FROM rekey") > 0 => {
                return "the old shares stayed in effect";
            }
            Workload::Rekey => query_number(&after_kill, OLD_KEYS) > 0,
            _ => return "amid calls",
        };
        if midway { "midway" } else { "at its start or end" }
    }

    fn kill_during_calls(&mut self, workload: Workload, rng: &mut Rng) {
        // The kill comes up to `longest_delay` after the main worker has sent call number
        // `trigger_call`.
        let (brief, long) = (Duration::from_millis(20), self.base.rotation);
        let (main_work, trigger_call, longest_delay): (Work, _, _) = match workload {
            Workload::Writes => (workers::write, rng.u64(1..20), brief),
            Workload::Approvals => (workers::approve, rng.u64(1..20), brief),
            Workload::Rotation => (workers::rotate, 2, long * 3 / 2),
            Workload::Rekey if rng.bool() => (workers::fetch, rekey::CALLS - 1, long),
            Workload::Rekey => (workers::fetch, rng.u64(1..=rekey::CALLS), brief),
            Workload::Pruning => (workers::fetch, 1, long / 2),
            Workload::Requests => (sequences::request, rng.u64(1..20), brief),
            Workload::StandingGrants => (sequences::standing_grant, rng.u64(1..20), brief),
            Workload::Factors => (sequences::factor, rng.u64(1..=sequences::MOST_CALLS), brief),
            Workload::Routes => (sequences::route, rng.u64(1..20), brief),
            Workload::SetUps => (sequences::set_up, rng.u64(1..10), brief),
            Workload::SecretSettings => (sequences::secret_settings, rng.u64(1..20), brief),
            _ => (workers::fetch, rng.u64(1..20), brief),
        };
        let Self { base, vault, token, workers_so_far, new_shares, attempts, background, .. } =
            self;
        let vault = &*vault;
        let mut worker = |calls| {
            *workers_so_far += 1;
            Worker {
                vault,
                owner: vault.bearer(token),
                agent: base.agent.login(vault),
                newcomer: vault.connect(),
                rng: rng.fork(),
                name: format!("w{workers_so_far}"),
                calls,
                kill_on_reply: None,
                attempts: Vec::new(),
            }
        };
        let calls = Vec::from_iter((0..=background.len()).map(|_| AtomicU64::new(0)));
        let (mut first, others) =
            (worker(&calls[0]), Vec::from_iter(calls[1..].iter().map(worker)));
        // A reply that was sent before its commit would be only microseconds early, so some kills
        // come directly after a reply.
        let on_a_reply =
            !matches!(workload, Workload::Pruning | Workload::Rotation | Workload::Rekey)
                && rng.bool();
        first.kill_on_reply = on_a_reply.then(|| (trigger_call, vault.pid()));
        let trigger_call = if on_a_reply { u64::MAX } else { trigger_call };
        let quorum = vault.shares[..vault.threshold].to_vec();
        thread::scope(|scope| {
            // Kill the daemon even if a wait below panics. The workers would otherwise never end.
            let killer = KillOnDrop(vault);
            let mut threads = vec![scope.spawn(move || {
                match workload {
                    Workload::Rekey => _ = rekey::perform(&mut first, &quorum, new_shares),
                    _ => while main_work(&mut first).is_some() {},
                }
                first.attempts
            })];
            if workload == Workload::Pruning {
                let database = killer.0.database();
                spin_until("pruning begins", || query_number(&database, PRUNED_THROUGH) > 0);
            }
            threads.extend(others.into_iter().zip(*background).map(|(mut worker, work)| {
                scope.spawn(move || {
                    while work(&mut worker).is_some() {}
                    worker.attempts
                })
            }));
            spin_until("the call that triggers the kill", || {
                calls[0].load(Ordering::SeqCst) >= trigger_call
                    || threads.iter().any(ScopedJoinHandle::is_finished)
            });
            thread::sleep(longest_delay.mul_f64(rng.f64()));
            let early = threads.iter().any(ScopedJoinHandle::is_finished);
            drop(killer);
            for thread in threads {
                attempts.extend(thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
            }
            assert!(on_a_reply || !early, "the daemon hung up before it was killed");
        });
        self.vault.kill();
    }

    /// Runs the migration twice on the same files. The first run measures the time from opening
    /// them to listening, and the second is killed within that time.
    fn kill_in_migration(&mut self, rng: &mut Rng) {
        self.vault.stop();
        self.power.cut();
        let Vault { root, state_dir, socket, .. } = &self.vault;
        let version = *self.migrated_from.insert(rng.usize(1..old_schema::migrations().len()));
        old_schema::downgrade(&state_dir.join("vault.db"), &root.join("newest.db"), version);
        copy_state(state_dir, &root.join("old"));
        let mut run_until = |wait: &mut dyn FnMut()| {
            self.power.cut();
            copy_state(&root.join("old"), state_dir);
            self.power.turn_on(state_dir);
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

    /// Starts the daemon on the files that the kill left, and checks the operations since the
    /// previous kill.
    pub fn recover(&mut self) {
        self.power.turn_on(&self.vault.state_dir);
        self.vault.start();
        if let Some(version) = self.migrated_from {
            old_schema::restore_newer_cells(
                &self.vault.database(),
                &self.vault.root.join("newest.db"),
                version,
            );
            // The daemon reads the tail record at its start.
            self.vault.restart();
        }
        if let Some(new_shares) = self.new_shares.take() {
            let proved =
                self.attempts.iter().any(|one| matches!(one.operation, Operation::Rekey { .. }));
            rekey::keep_shares_in_effect(&mut self.vault, new_shares, proved);
        }
        self.vault.unseal();
        self.token = log_in(&self.vault);
        let mut owner = self.owner();
        let attempts = std::mem::take(&mut self.attempts);
        self.acknowledged += attempts.iter().filter(|attempt| attempt.acknowledged).count();
        self.done.extend(operations::check(&self.vault, &mut owner, attempts));
        if !owner.ok("sys.status", json!({}))["rekey"].is_null() {
            owner.ok("rekey.cancel", json!({}));
        }
        assert_has(&owner.ok("audit.verify", json!({})), json!({"ok": true}));
        // The run approves with a token under its agent's own uid, which raises that one kind.
        let alarms = owner.list("alarm.list", json!({}));
        assert!(alarms.iter().all(|alarm| alarm["kind"] == "self_approval"), "{alarms:?}");
        assert_database_intact(&self.vault.database());
        if let Some(version) = self.migrated_from.take() {
            let copy = self.vault.state_dir.join(format!("vault.v{version}.db"));
            let copy = rusqlite::Connection::open(copy).unwrap();
            assert_eq!(query_number(&copy, "PRAGMA user_version"), version as u64);
            assert_database_intact(&copy);
        }
    }

    /// Checks that interrupted work ends by itself, and that no later kill has undone an operation.
    /// Returns how many operations were acknowledged.
    pub fn finish(mut self) -> usize {
        let (database, mut owner) = (self.vault.database(), self.owner());
        wait_until("pruning and rotation are over", || {
            query_number(&database, PRUNED_THROUGH) >= self.base.rows
                && query_number(&database, OLD_KEYS) == 0
        });
        assert_eq!(query_number(&database, PRUNED_THROUGH), self.base.rows);
        let again = self
            .done
            .drain(..)
            .map(|operation| Attempt { operation, acknowledged: true })
            .collect();
        operations::check(&self.vault, &mut owner, again);

        let (mut agent, paths) =
            (self.base.agent.login(&self.vault), Vec::from_iter(secret_paths()));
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

impl Drop for KillRun<'_> {
    /// The vault's folder can be removed only once the disk is no longer mounted in it.
    fn drop(&mut self) {
        self.vault.kill();
        self.power.cut();
    }
}

/// Sends SIGKILL on drop.
struct KillOnDrop<'a>(&'a Vault);

impl Drop for KillOnDrop<'_> {
    fn drop(&mut self) {
        let _ = kill(self.0.pid(), Signal::SIGKILL);
    }
}

fn log_in(vault: &Vault) -> Value {
    let login = vault.connect().ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    json!({"token": login["access_token"]})
}

#[track_caller]
fn assert_database_intact(database: &rusqlite::Connection) {
    let verdict = database.query_row("PRAGMA integrity_check", [], |row| row.get(0));
    assert_eq!(verdict, Ok("ok".to_owned()));
}

/// Like `wait_until`, but polls often enough to catch the short moments that a kill must hit.
#[track_caller]
fn spin_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_micros(200));
    }
}
