//! A full disk forgets nothing that narrows access.

use serde_json::{Value, json};

use super::full_disk::{fill, limit_writes, on_tmpfs};
use crate::{
    channels::add_webhook,
    console::logged_in,
    harness::{Agent, Connection, OWNER, PASSWORD, Vault, column, wait_until},
};

#[track_caller]
fn holds(owner: &mut Connection, method: &str, params: Value) {
    let refusal = owner.fails(method, params, "storage_unavailable");
    assert!(refusal.message.contains("in force"), "{refusal:?}");
}

/// `set_full` fills the disk, and frees it again.
fn trips_and_revocations_hold(vault: &Vault, set_full: impl Fn(bool)) {
    let mut owner = vault.owner();
    ["x", "y", "z"].iter().for_each(|path| drop(owner.put(path, "real")));
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    let pager = add_webhook(&mut owner, json!({"name": "pager", "min_severity": "critical"}));
    let [mut misled, mut suspended, mut honest] =
        ["misled", "suspended", "honest"].map(|name| Agent::add(&mut owner, name).login(vault));
    owner.grant(&mut misled, &["x"]);
    owner.grant(&mut suspended, &["x"]);
    owner.grant(&mut honest, &["y", "z"]);
    let revoked = owner.grant(&mut honest, &["x"]);

    set_full(true);
    (0..3).for_each(|_| drop(misled.fetch_fails(&["decoy"], "unauthorized")));
    vault.connect().fails(
        "auth.login",
        json!({"name": OWNER, "password": "wrong"}),
        "unauthorized",
    );
    let mut owner = vault.owner();
    holds(&mut owner, "agent.suspend", json!({"name": "suspended"}));
    holds(&mut owner, "grant.revoke", json!({"id": revoked}));
    holds(&mut owner, "secret.delete", json!({"path": "y"}));
    owner.fails("agent.release", json!({"name": "misled"}), "storage_unavailable");
    honest.fetch_fails(&["z"], "storage_unavailable");
    assert_eq!(pager.event("honey_trip")["agent"], "misled");
    pager.event("storage");
    assert!(column(&owner.list("alarm.list", json!({})), "agent").contains(&json!("misled")));
    assert!(
        owner.ok("sys.status", json!({}))["warnings"].to_string().contains("only in memory: 6")
    );

    set_full(false);
    misled.fetch_fails(&["x"], "unauthorized");
    suspended.fetch_fails(&["x"], "unauthorized");
    honest.fetch_fails(&["x"], "pending_approval");
    honest.fetch_fails(&["y"], "not_found");
    honest.fetch(&["z"]);
    let rows = owner.list("audit.query", json!({}));
    let newest = |action: &str, outcome: &str| {
        rows.iter().position(|row| row["action"] == action && row["outcome"] == outcome).unwrap()
    };
    for action in ["agent.suspend", "grant.revoke", "secret.delete", "auth.login"] {
        assert!(newest("secret.fetch", "ok") < newest(action, "ok"), "{action}");
    }
    assert_eq!(rows.iter().filter(|row| row["action"] == "honey_token_access").count(), 3);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    assert!(!owner.ok("sys.status", json!({}))["warnings"].to_string().contains("only in memory"));
}

#[test]
fn they_hold_at_once_page_someone_and_are_stored_before_the_next_release() {
    let mut vault = Vault::unsealed();
    trips_and_revocations_hold(&vault, |full| limit_writes(&vault, full));
    vault.kill();
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    assert_eq!(owner.ok("sys.status", json!({}))["locked_down"], false);
    assert_eq!(
        column(&owner.list("alarm.list", json!({})), "kind")
            .iter()
            .filter(|kind| *kind == "row_tampered")
            .count(),
        0
    );
    owner.lists(
        "grant.list",
        json!({"status": "approved"}),
        json!([{"agent": "honest"}, {"agent": "suspended"}]),
    );
}

#[test]
#[ignore = "needs root, to mount a small tmpfs"]
fn they_hold_on_a_file_system_that_is_really_full() {
    on_tmpfs(8, |vault| {
        trips_and_revocations_hold(vault, |full| fill(&vault.state_dir.join("filler"), full))
    });
}

/// Returns a vault that can write nothing, with a revocation that it holds in memory.
fn holding_a_revocation() -> (Vault, Agent) {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    let id = owner.grant(&mut agent, &["a"]);
    vault.log_in();
    limit_writes(&vault, true);
    vault.bursar("grant revoke").arg(id).run().says("in force");
    (vault, key)
}

#[test]
fn a_seal_does_not_lose_them() {
    let (vault, key) = holding_a_revocation();
    vault.connect().fails("sys.seal", json!({}), "storage_unavailable");
    limit_writes(&vault, false);
    vault.unseal();
    key.login(&vault).fetch_fails(&["a"], "pending_approval");
    assert_eq!(vault.owner().ok("audit.verify", json!({}))["ok"], true);
}

#[test]
fn a_daemon_that_dies_with_them_starts_locked_down() {
    let (mut vault, key) = holding_a_revocation();
    vault.kill();
    vault.start();
    vault.unseal();
    vault.connect().fails("auth.agent", key.login_params(&vault), "tampered");
    assert!(vault.owner().ok("alarm.list", json!({})).to_string().contains("could not store"));
    vault.connect().ok("sys.accept_rows", json!({"shares": vault.shares}));
    vault.restart();
    vault.unseal();
    key.login(&vault);
}

#[test]
fn an_operator_can_use_the_console_meanwhile() {
    let (vault, _) = holding_a_revocation();
    logged_in(&vault).sees("storage failed").press("3").sees_line(&["OPEN", "storage"]);
}

#[test]
fn a_planted_key_and_a_reused_refresh_token_raise_their_alarms() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let planted = owner.ok("honey.create", json!({"kind": "bursar"}));
    let login = vault.connect().ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    let refresh = json!({"refresh_token": login["refresh_token"]});
    limit_writes(&vault, true);
    let renewed = vault.connect().ok("auth.refresh", refresh.clone());
    vault.connect().fails("auth.refresh", refresh, "token_revoked");
    vault.connect().fails("auth.login", json!({"token": planted["value"]}), "unauthorized");
    limit_writes(&vault, false);
    vault.connect().fails("auth.login", json!({"token": renewed["access_token"]}), "token_revoked");
    let kinds = column(&owner.list("alarm.list", json!({})), "kind");
    assert!(
        kinds.contains(&json!("refresh_token_reuse"))
            && kinds.contains(&json!("honey_token_access"))
    );
}

#[test]
fn calls_that_come_while_another_process_has_the_write_lock_run_first_afterwards() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    let mut misled = Agent::add(&mut owner, "misled").login(&vault);
    owner.grant(&mut misled, &["a"]);
    let id = owner.grant(&mut agent, &["a"]);
    let intruder = vault.database();
    intruder.execute_batch("BEGIN IMMEDIATE").unwrap();
    misled.send("secret.fetch", json!({"project": "app", "paths": ["decoy"]}));
    let refusal = owner.fails("grant.revoke", json!({"id": id}), "storage_unavailable");
    assert!(refusal.message.contains("runs first"), "{refusal:?}");
    assert_eq!(misled.reply()["error"]["data"]["code"], "storage_unavailable");
    drop(intruder);
    agent.fetch_fails(&["a"], "pending_approval");
    misled.fetch_fails(&["a"], "unauthorized");
    wait_until("the mark is gone", || !vault.state_dir.join("unstored-changes").exists());
}
