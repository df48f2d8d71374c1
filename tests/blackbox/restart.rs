//! What a restart keeps, whether the daemon was stopped or killed.

use serde_json::json;

use crate::harness::{Vault, assert_has};

fn everything_acknowledged_survives(end: fn(&mut Vault)) {
    let mut vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let revoked = owner.grant(&mut agent, &["b"]);
    let pending = agent.ask(&["c"]);
    let used_login = key.login_params(&vault);
    agent.ok("auth.agent", used_login.clone());
    agent.fetch(&["a"]);
    owner.ok("grant.revoke", json!({"id": revoked}));

    end(&mut vault);
    vault.start();
    let status = json!({"initialized": true, "sealed": true, "progress": 0, "vault_id": vault.id});
    assert_has(&vault.connect().ok("sys.status", json!({})), status);
    vault.unseal();

    let mut owner = vault.owner();
    let reads = json!({"action": "secret.fetch", "outcome": "ok"});
    owner.lists("audit.query", reads, json!([{"actor": "ci", "paths": ["a"]}]));
    vault.connect().fails("auth.agent", used_login, "unauthorized");
    let mut agent = key.login(&vault);
    assert_eq!(agent.fetch(&["a"])["a"]["value"], "value-a");
    assert_ne!(agent.ask(&["b"]), revoked);
    assert_eq!(agent.ask(&["c"]), pending);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
fn after_sigterm() {
    everything_acknowledged_survives(Vault::stop);
}

#[test]
fn after_sigkill() {
    everything_acknowledged_survives(Vault::kill);
}

#[test]
fn shares_given_before_a_restart_are_forgotten() {
    let mut vault = Vault::initialised();
    vault.connect().ok("sys.unseal", json!({"share": vault.shares[0]}));
    vault.restart();
    let status = vault.connect().ok("sys.unseal", json!({"share": vault.shares[1]}));
    assert_has(&status, json!({"sealed": true, "given": [2]}));
}

#[test]
fn a_kill_amid_writes_leaves_each_change_with_its_row() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    for index in 0..150 {
        owner.send("secret.put", json!({"path": format!("p{index}"), "value": "v"}));
    }
    for _ in 0..20 {
        assert_eq!(owner.reply()["result"]["version"], 1);
    }
    vault.kill();
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    let stored = owner.list("secret.list", json!({})).len();
    assert!(stored >= 20, "{stored}");
    assert_eq!(owner.list("audit.query", json!({"action": "secret.put"})).len(), stored);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
}
