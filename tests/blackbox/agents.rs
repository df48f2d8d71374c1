//! Agents: their signed logins, and what suspending, re-keying and removing them does.

use nix::unistd::geteuid;
use serde_json::json;

use crate::harness::{Agent, OWNER, Vault, column};

#[test]
fn a_login_needs_the_right_key_vault_time_and_an_unused_nonce() {
    let vault = Vault::unsealed_with_clock();
    let (_, key, mut connection) = vault.populate();
    let (id, now, nonce) = (&vault.id, vault.now(), "sixteen-symbols_");
    let refused = [
        Agent::new("ci").sign(id, now, nonce),
        Agent::new("nobody").sign(id, now, nonce),
        key.sign("0123456789abcdef", now, nonce),
        key.sign(id, now - 301, nonce),
        key.sign(id, now + 301, nonce),
        key.sign(id, i64::MIN, nonce),
        json!({"agent": "ci", "ts": now, "nonce": nonce, "signature": "!"}),
    ];
    for params in refused {
        connection.fails("auth.agent", params, "unauthorized");
    }
    for nonce in ["n".repeat(15), "n".repeat(65), "n|".repeat(8)] {
        connection.fails("auth.agent", key.sign(id, now, &nonce), "invalid_params");
    }
    connection.ok("auth.agent", key.sign(id, now - 300, nonce));
    connection.ok("auth.agent", key.sign(id, now + 300, &"n".repeat(64)));
    connection.fails("auth.agent", key.sign(id, now, nonce), "unauthorized");
}

#[test]
fn a_name_is_unique_in_the_vault() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    owner.ok("namespace.create", json!({"name": "other"}));
    let key = Agent::new("any").public_key();
    for (namespace, name) in [("default", "ci"), ("other", "ci"), ("default", OWNER)] {
        let params = json!({"namespace": namespace, "name": name, "public_key": key});
        owner.fails("agent.add", params, "conflict");
    }
    Agent::add(&mut owner, "bot");
    assert_eq!(column(&owner.list("agent.list", json!({"limit": 1})), "name"), ["bot", "ci"]);
}

#[test]
fn a_pinned_key_works_only_from_its_uids() {
    let vault = Vault::unsealed();
    let (mut owner, uid) = (vault.owner(), geteuid().as_raw());
    let [here, elsewhere] = [("here", uid), ("elsewhere", uid + 1)].map(|(name, uid)| {
        let key = Agent::new(name);
        owner.ok("agent.add", json!({"name": name, "public_key": key.public_key(), "uids": [uid]}));
        key.login_params(&vault)
    });
    vault.connect().ok("auth.agent", here);
    vault.connect().fails("auth.agent", elsewhere, "unauthorized");
}

#[test]
fn a_suspension_stops_open_connections_and_a_release_gives_the_grants_back() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    owner.ok("agent.suspend", json!({"name": "ci", "reason": "under review"}));
    agent.fetch_fails(&["a"], "unauthorized");
    vault.connect().fails("auth.agent", key.login_params(&vault), "unauthorized");
    owner.lists(
        "agent.list",
        json!({}),
        json!([{"status": "suspended", "suspended_for": "under review"}]),
    );
    owner.lists("secret.readers", json!({"path": "a"}), json!([{"agent": "ci", "blocked": true}]));

    owner.ok("agent.release", json!({"name": "ci"}));
    agent.fetch_fails(&["a"], "unauthorized");
    key.login(&vault).fetch(&["a"]);
}

#[test]
fn a_new_key_ends_the_old_one_and_keeps_the_grants() {
    let vault = Vault::unsealed();
    let (mut owner, old, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let new = Agent::new("ci");
    owner.ok("agent.replace_key", json!({"name": "ci", "public_key": new.public_key()}));
    agent.fetch_fails(&["a"], "unauthorized");
    agent.fails("auth.agent", old.login_params(&vault), "unauthorized");
    new.login(&vault).fetch(&["a"]);
}

#[test]
fn a_removed_agent_leaves_nothing_to_the_next_of_its_name() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    agent.ask(&["b"]);
    owner.ok("agent.remove", json!({"name": "ci"}));
    owner.fails("agent.remove", json!({"name": "ci"}), "not_found");
    assert_eq!(column(&owner.list("grant.list", json!({})), "status"), ["revoked", "revoked"]);
    Agent::add(&mut owner, "ci").login(&vault).ask(&["a"]);
    agent.fetch_fails(&["a"], "unauthorized");
}
