//! A replica that Litestream keeps in object storage, its lag, and a takeover from it.

use std::{fs, os::unix::fs::FileExt, time::Duration};

use serde_json::{Value, json};

use crate::{
    channels::add_webhook,
    harness::{Connection, Storage, Vault, assert_has, refused_start, text, wait_for, wait_until},
};

fn primary_on(storage: &Storage) -> Vault {
    let mut primary = storage.machine("check_every = '1s'\nmax_lag = '3s'");
    primary.start();
    primary.opened()
}

#[track_caller]
fn wait_for_check(owner: &mut Connection, result: &str) -> Value {
    wait_for(&format!("the replica's check is {result}"), || {
        let health = owner.ok("sys.health", json!({}));
        let mut checks = health["checks"].as_array()?.iter();
        checks.find(|check| check["name"] == "replica" && check["result"] == result).cloned()
    })
}

#[test]
#[ignore = "needs Litestream and MinIO, which .ci/run installs"]
fn a_standby_takes_over_sealed_and_opens_with_the_same_shares() {
    let storage = Storage::start();
    let mut primary = primary_on(&storage);
    let mut standby = storage.standby_for(&primary);
    standby.takeover("").fails(1, "could not download the replica");

    let litestream = primary.replicate();
    let (mut owner, key, mut agent) = primary.populate();
    let (kept, revoked) = (owner.grant(&mut agent, &["a"]), owner.grant(&mut agent, &["b"]));
    owner.ok("grant.revoke", json!({"id": revoked}));
    owner.ok("rekey.start", json!({"shares": 3, "threshold": 2}));
    primary.wait_for_replica();
    drop(litestream);
    owner.ok("grant.revoke", json!({"id": kept}));
    primary.takeover("").fails(1, "holds a vault");
    primary.kill();

    standby.takeover("--check").ok().says("audit chain link up").says(&primary.id);
    assert_eq!(fs::read_dir(&standby.state_dir).unwrap().count(), 0);
    // The package has started a daemon there before.
    standby.start();
    standby.takeover("").fails(1, "another bursard is already using");
    standby.stop();
    standby.take_over();
    assert!(standby.output().contains("revoke it once more"));
    assert_has(&standby.connect().ok("sys.status", json!({})), json!({"sealed": true}));
    standby.unseal();

    let (mut owner, mut agent) = (standby.owner(), key.login(&standby));
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a", "the last revocation was lost");
    agent.ask(&["b"]);
    assert_eq!(owner.ok("sys.status", json!({}))["rekey"], Value::Null);
    let row = owner.list("audit.query", json!({"action": "sys.takeover"})).remove(0);
    let newest: u64 = text(&row["detail"]["newest_seq"]).parse().unwrap();
    assert_eq!(row["seq"], newest + 1);
    let rows = owner.list("audit.query", json!({}));
    let before = rows.iter().find(|row| row["seq"] == newest).unwrap();
    assert_eq!(row["detail"]["newest_at"], before["time"]);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
#[ignore = "needs Litestream and MinIO, which .ci/run installs"]
fn the_replica_stays_whole_when_the_log_starts_again_under_load() {
    let storage = Storage::start();
    let mut primary = primary_on(&storage);
    let (mut litestream, mut owner) = (Some(primary.replicate()), primary.owner());
    let log_header = || {
        let mut header = [0; 24];
        let log = fs::File::open(primary.state_dir.join("vault.db-wal")).unwrap();
        log.read_exact_at(&mut header, 0).map(|()| header).ok()
    };
    // The log starts again twice under Litestream, and once while Litestream is down.
    for is_running in [true, false, true] {
        litestream = is_running.then(|| litestream.take().unwrap_or_else(|| primary.replicate()));
        if is_running {
            primary.wait_for_replica();
        }
        let before = log_header();
        for number in 0.. {
            assert!(number < 5_000, "the log keeps growing");
            owner.put(&format!("large/{}", number % 10), &"v".repeat(256 << 10));
            if log_header() != before {
                break;
            }
        }
    }
    owner.put("last", "v");
    primary.wait_for_replica();
    primary.kill();
    storage.standby_for(&primary).takeover("--check").ok().says("audit chain link up");
}

#[test]
#[ignore = "needs Litestream and MinIO, which .ci/run installs"]
fn a_replica_whose_chain_is_broken_is_installed_only_on_request() {
    let storage = Storage::start();
    let mut primary = primary_on(&storage);
    let _litestream = primary.replicate();
    primary.populate();
    primary.edit("UPDATE audit_log SET actor = 'nobody' WHERE seq = 5");
    primary.wait_for_replica();
    primary.kill();

    let mut standby = storage.standby_for(&primary);
    standby.takeover("").fails(1, "breaks at row 5").says("--accept-broken-chain");
    standby.takeover("--at 2020-01-01T00:00:00Z").fails(1, "could not download");
    assert_eq!(fs::read_dir(&standby.state_dir).unwrap().count(), 0);
    standby.takeover("--accept-broken-chain --no-start").ok();
    standby.start();
    standby.unseal();
    standby.owner().lists("alarm.list", json!({}), json!([{"kind": "audit_tampered"}]));
}

#[test]
#[ignore = "needs Litestream and MinIO, which .ci/run installs"]
fn the_lag_is_reported_while_the_storage_is_down() {
    let mut storage = Storage::start();
    let primary = primary_on(&storage);
    let (_litestream, mut owner) = (primary.replicate(), primary.owner());
    wait_for_check(&mut owner, "ok");
    let hook = json!({"name": "ops", "events": ["backup_failure"]});
    let channel = add_webhook(&mut owner, hook);

    storage.stop();
    owner.put("a", "v");
    assert!(text(&wait_for_check(&mut owner, "problem")["finding"]).contains("behind"));
    primary.bursar("doctor").run().exits(1).prints("the replica is at most");
    let metrics = owner.ok("sys.metrics", json!({}));
    let mut metrics = metrics["metrics"].as_array().unwrap().iter();
    let lag = metrics.find(|metric| metric["name"] == "bursar_replica_lag_seconds").unwrap();
    assert!(lag["value"].as_u64().unwrap() >= 3);
    assert!(text(&channel.event("backup_failure")["summary"]).contains("the replica is at most"));

    storage.resume();
    wait_for_check(&mut owner, "ok");
    wait_for("the recovery is audited", || {
        let rows = owner.list("audit.query", json!({"action": "replica.lag"}));
        (rows.first()?["outcome"] == "ok" && rows[1]["outcome"] == "error").then_some(())
    });
}

#[test]
fn a_missing_litestream_and_a_bad_setting_are_named() {
    let config = "[replica]\nlitestream = '/nonexistent/litestream'\ncheck_every = '1s'\n";
    let vault = Vault::with_config(&format!("{config}max_lag = '2s'")).opened();
    let finding = text(&wait_for_check(&mut vault.owner(), "problem")["finding"]);
    assert!(finding.contains("confirmed nothing") && finding.contains("/nonexistent"), "{finding}");
    Vault::stopped(config).takeover("").fails(1, "cannot run /nonexistent/litestream");

    let said = refused_start(Vault::stopped(&format!("{config}max_lag = '1s'")).command());
    assert!(said.contains("line 4") && said.contains("longer than `check_every`"), "{said}");
}

#[test]
fn the_log_is_pinned_from_the_first_commit_after_a_reload_adds_the_replica() {
    let vault = Vault::unsealed();
    let (mut owner, database) = (vault.owner(), vault.database());
    database.busy_timeout(Duration::ZERO).unwrap();
    let mut log_starts_again_under = |config: &str| {
        fs::write(&vault.config, config).unwrap();
        vault.connect().ok("sys.reload", json!({}));
        owner.put("a", "value");
        let is_busy = |row: &rusqlite::Row| row.get::<_, bool>(0);
        !database.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], is_busy).unwrap()
    };
    for _ in 0..3 {
        assert!(!log_starts_again_under("[replica]\nlitestream = '/nonexistent/litestream'"));
        wait_until("the pin is released", || log_starts_again_under(""));
    }
}
