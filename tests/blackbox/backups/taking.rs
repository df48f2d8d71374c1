//! `bursar backup` and its methods.

use std::{
    fs,
    os::unix::fs::{FileExt, MetadataExt},
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use serde_json::{Value, json};

use super::{restore, restored};
use crate::{
    harness::{Vault, assert_has, contains, text, wait_until},
    key_management::rekey,
};

#[test]
fn a_backup_hides_everything_and_restores_everything() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.put("payments/live-key", "value-live");
    owner.grant(&mut agent, &["payments/live-key"]);
    agent.fetch(&["payments/live-key"]);
    vault.log_in();
    let file = vault.root.join(text(&vault.bursar("backup").json()["file"]));
    owner.put("later", "value-later");

    let bytes = fs::read(&file).unwrap();
    for plain in ["payments/live-key", "value-live", "secret.fetch", "owner", "SQLite", "audit_log"]
    {
        assert!(!contains(&bytes, plain.as_bytes()), "{plain} can be read");
    }
    assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o600);
    assert!(owner.ok("sys.status", json!({}))["backed_up_at"].is_string());
    for action in ["backup.create", "backup.finish"] {
        owner.lists(
            "audit.query",
            json!({"action": action, "all_namespaces": true}),
            json!([{"actor": "owner", "outcome": "ok"}]),
        );
    }
    vault.bursar("backup").arg(&file).fails(1, "exists already");
    vault.bursar("backup unmounted/").fails(1, "there is no folder unmounted/");

    let copy = restored(&vault, &file);
    assert_eq!(
        key.login(&copy).fetch(&["payments/live-key"])["payments/live-key"]["value"],
        "value-live"
    );
    let mut owner = copy.owner();
    assert_eq!(owner.list("secret.list", json!({})).len(), 4);
    assert_eq!(
        owner.list("audit.query", json!({"action": "secret.fetch", "outcome": "ok"})).len(),
        2
    );
    owner.lists(
        "audit.query",
        json!({"action": "sys.restore", "all_namespaces": true}),
        json!([{"outcome": "ok"}]),
    );
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({"all_namespaces": true}), json!([]));
}

#[test]
fn one_taken_under_writes_is_a_single_moment() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for index in 0..3 {
        owner.put(&format!("large/{index}"), &"x".repeat(600_000));
    }
    vault.log_in();
    let done = AtomicBool::new(false);
    let piped = thread::scope(|scope| {
        scope.spawn(|| {
            for index in (0..).take_while(|_| !done.load(Ordering::Relaxed)) {
                owner.put(&format!("small/{index}"), "value");
            }
        });
        let mut watcher = vault.owner();
        wait_until("the writes have begun", || watcher.list("secret.list", json!({})).len() > 3);
        let piped = vault.bursar("backup -").run();
        done.store(true, Ordering::Relaxed);
        piped.exits(0).stdout
    });
    fs::write(vault.root.join("piped"), piped).unwrap();
    let copy = restored(&vault, &vault.root.join("piped"));
    let mut owner = copy.owner();
    let rows = owner.list("audit.query", json!({"action": "secret.put"}));
    assert!(rows.len() > 3);
    assert_eq!(owner.list("secret.list", json!({})).len(), rows.len());
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn each_backup_opens_with_the_shares_of_its_own_time() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    vault.log_in();
    vault.bursar("backup before").ok();
    let unfinished = owner.ok("backup.create", json!({}))["id"].clone();
    let old = rekey(&mut vault, &mut owner, 2, 3);
    assert_eq!(owner.ok("sys.status", json!({}))["backed_up_at"], Value::Null);
    owner.fails("backup.read", json!({"id": unfinished, "part": 0}), "conflict");
    vault.bursar("backup after").ok();

    let check = |file: &str, shares| restore(&vault, file.as_ref(), shares).arg("--check");
    check("before", &old).ok().says("the backup is whole");
    check("after", &vault.shares).ok();
    check("before", &vault.shares).fails(1, "needs those of generation 1");
    check("after", &old).fails(1, "needs those of generation 2");
}

#[test]
fn a_snapshot_that_nobody_reads_is_dropped_and_never_counts_as_a_backup() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let ids = [(); 3].map(|()| owner.ok("backup.create", json!({}))["id"].clone());
    owner.fails("backup.read", json!({"id": ids[0], "part": 0}), "not_found");
    owner.fails("backup.read", json!({"id": ids[1], "part": 99}), "invalid_params");
    owner.ok("backup.read", json!({"id": ids[2], "part": 0}));
    wait_until("the snapshot is dropped", || {
        vault.advance(Duration::from_mins(10));
        vault.owner().call("backup.read", json!({"id": ids[2], "part": 0})).is_err()
    });
    assert_has(&owner.ok("sys.status", json!({})), json!({"backed_up_at": null}));
    assert!(
        fs::read_dir(&vault.state_dir)
            .unwrap()
            .flatten()
            .all(|file| !file.file_name().to_string_lossy().starts_with('.'))
    );
}

#[test]
fn a_corrupt_database_is_not_passed_off_as_a_backup() {
    let mut vault = Vault::unsealed();
    vault.stop();
    let sql = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = 'policies'";
    let offset: u64 = vault.database().query_row(sql, [], |row| row.get(0)).unwrap();
    let file = fs::File::options().write(true).open(vault.state_dir.join("vault.db")).unwrap();
    file.write_all_at(&[0xff; 64], offset).unwrap();
    vault.start();
    vault.unseal();
    vault.log_in();
    vault.bursar("backup spoiled").fails(77, "corrupt");
    assert!(!vault.root.join("spoiled").exists());
}

#[test]
fn one_that_is_cut_off_after_its_last_byte_is_named_as_whole() {
    let vault = Vault::unsealed();
    vault.log_in();
    let relay = vault.relay(|call| call.contains("backup.finish").then(String::new));
    let backup = |target| vault.bursar("backup").arg(target).env("BURSAR_SOCKET", &relay);
    let whole = "is a whole backup, but the daemon may not have recorded it";

    backup("file").fails(69, &format!("{} {whole}", vault.root.join("file").display()));
    let piped = backup("-").run().exits(69).says(&format!("standard output {whole}"));
    fs::write(vault.root.join("piped"), piped.stdout).unwrap();
    for file in ["file", "piped"] {
        restore(&vault, file.as_ref(), &vault.shares).arg("--check").ok();
    }
    assert_has(&vault.owner().ok("sys.status", json!({})), json!({"backed_up_at": null}));
}

#[test]
fn a_seal_after_the_last_byte_leaves_a_named_file_and_one_before_it_leaves_none() {
    for (method, is_whole) in [("backup.finish", true), ("backup.read", false)] {
        let vault = Vault::unsealed();
        vault.log_in();
        let backup = vault.bursar("backup file").env("BURSAR_SOCKET", vault.sealing_relay(method));
        let said = backup.fails(75, "sealed").stderr;
        let is_named = said.contains("file is a whole backup, but the daemon has not recorded it");
        assert_eq!((is_named, vault.root.join("file").exists()), (is_whole, is_whole), "{said}");
    }
}
