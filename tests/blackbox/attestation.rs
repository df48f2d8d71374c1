//! The allowlist of executables, and the list of connections.

use std::{env, fs, io::Write, path::Path};

use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    console,
    harness::{Agent, PASSWORD, Vault, column, key, wait_until},
};

const BURSAR: &str = env!("CARGO_BIN_EXE_bursar");

fn hash_of(path: impl AsRef<Path>) -> Value {
    json!({"sha256": HEXLOWER.encode(&Sha256::digest(fs::read(path).unwrap()))})
}

fn this_program() -> Value {
    hash_of(env::current_exe().unwrap())
}

fn another_program() -> Value {
    json!({"sha256": "ab".repeat(32)})
}

#[test]
fn the_allowlist_is_off_while_empty_and_binds_open_connections_once_it_is_not() {
    let vault = Vault::unsealed();
    let ((mut owner, key, mut agent), own) = (vault.populate(), this_program());
    owner.grant(&mut agent, &["a"]);
    owner.ok("namespace.create", json!({"name": "shop"}));
    let mut neighbour = Agent::add_in(&mut owner, "shop", "other").login(&vault);
    agent.ok("events.subscribe", json!({}));

    owner.ok("binary.add", another_program());
    agent.event("logged_out");
    agent.fetch_fails(&["a"], "binary_not_allowed");
    agent.fails("auth.whoami", json!({}), "binary_not_allowed");
    vault.connect().fails("auth.agent", key.login_params(&vault), "binary_not_allowed");
    // Without the key, a caller learns nothing of the allowlist.
    vault.connect().fails("auth.agent", Agent::new("ci").login_params(&vault), "unauthorized");
    neighbour.ok("secret.list", json!({}));

    owner.ok("binary.add", own.clone());
    agent.fetch(&["a"]);
    owner.ok("binary.update", json!({"sha256": own["sha256"], "enabled": false}));
    owner.fails("binary.add", own.clone(), "conflict");
    owner.ok("binary.remove", another_program());
    agent.fetch_fails(&["a"], "binary_disabled");
    assert_eq!(owner.ok("binary.remove", own.clone()), json!({"entries": 0}));
    agent.fetch(&["a"]);
    owner.fails("binary.remove", own, "not_found");
    owner.fails("binary.add", json!({"sha256": "abc"}), "invalid_params");

    let refused = |code| json!({"actor": "ci", "detail": {"error": code}});
    let rows = json!([refused("binary_disabled"), refused("binary_not_allowed")]);
    owner.lists("audit.query", json!({"action": "secret.fetch", "outcome": "denied"}), rows);
}

#[test]
fn a_project_token_is_held_to_the_allowlist_too() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let minted = agent.ok("project.discover", json!({"project": "app", "paths": ["a"]}));
    let mut holder = vault.connect();
    holder.ok("auth.login", json!({"token": minted["token"]}));
    holder.fetch(&["a"]);
    owner.ok("binary.add", another_program());
    holder.fetch_fails(&["a"], "binary_not_allowed");
}

#[test]
fn an_operator_of_one_namespace_sees_only_its_agents_connections() {
    let vault = Vault::unsealed();
    let (mut owner, _, _agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "shop"}));
    let _own = Agent::add_in(&mut owner, "shop", "till").login(&vault);
    let account =
        json!({"namespace": "shop", "name": "keeper", "password": PASSWORD, "role": "admin"});
    owner.ok("operator.add", account);
    let mut shop_admin = vault.connect();
    shop_admin.ok("auth.login", json!({"name": "keeper", "password": PASSWORD}));
    let everything = json!({"namespace": "shop", "all_namespaces": true, "recent": true});
    shop_admin.lists("connection.list", everything, json!([{"subject": "till"}]));
}

#[test]
fn a_decoy_trips_before_the_program_is_judged() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.put", json!({"path": "bait", "value": "x", "honey": true}));
    owner.ok("binary.add", another_program());
    agent.fetch_fails(&["bait"], "unauthorized");
    owner.lists("alarm.list", json!({}), json!([{"kind": "honey_token_access"}]));
}

#[test]
fn no_edit_on_disk_turns_the_allowlist_off() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    owner.ok("binary.add", another_program());

    vault.edit("DELETE FROM binaries");
    agent.fetch_fails(&["a"], "binary_not_allowed");
    owner.lists("binary.list", json!({}), json!([{"enabled": true, "added_by": null}]));
    owner.lists("alarm.list", json!({}), json!([{"kind": "row_tampered"}]));
    owner.ok("binary.update", another_program());

    vault.edit("UPDATE namespaces SET binaries = NULL");
    agent.fetch_fails(&["a"], "tampered");
    vault.edit("DELETE FROM namespaces");
    agent.fails("auth.whoami", json!({}), "not_found");
    owner.ok("namespace.create", json!({"name": "default"}));
    agent.fetch_fails(&["a"], "binary_not_allowed");
}

#[test]
fn connections_are_listed_by_namespace_with_their_programs() {
    let vault = Vault::unsealed();
    let (mut owner, _, agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "shop"}));
    let _neighbour = Agent::add_in(&mut owner, "shop", "other").login(&vault);
    let caller = json!({"pid": std::process::id(), "exe_sha256": this_program()["sha256"]});
    let open = json!([{"subject": "ci", "state": "open", "binary": "unchecked", "caller": caller}]);
    owner.lists("connection.list", json!({"search": "ci", "limit": 1}), open);
    for (params, expected) in [
        (json!({"limit": 1}), ["ci", "owner"].as_slice()),
        (json!({"namespace": "shop"}), &["other", "owner"]),
        (json!({"all_namespaces": true}), &["other", "ci", "owner"]),
    ] {
        let mut subjects = column(&owner.list("connection.list", params), "subject");
        subjects.retain(|subject| !subject.is_null());
        assert_eq!(subjects, expected);
    }
    drop(agent);
    wait_until("it is gone", || owner.list("connection.list", json!({"search": "ci"})).is_empty());
    let closed = json!([{"subject": "ci", "state": "closed"}]);
    owner.lists("connection.list", json!({"search": "ci", "recent": true}), closed);
}

#[test]
fn every_agent_command_of_an_allowed_bursar_passes_and_a_changed_copy_does_not() {
    let vault = Vault::unsealed();
    vault.enrol(&mut vault.owner(), "ci");
    vault.log_in();
    vault.bursar("binary add").arg(BURSAR).ok().says("turns the allowlist on");
    vault.bursar("binary list").ok().prints(hash_of(BURSAR)["sha256"].as_str().unwrap());
    vault.bursar("whoami --agent ci").ok();
    vault.bursar("secret list --agent ci").ok();
    vault.bursar("get a -p app").fails(75, "waiting for an operator");

    // The shell makes the copy. A file that this process held open for writing could not be
    // executed.
    let script = r#"cp "$0" copy && ./copy whoami --agent ci >/dev/null && echo >>copy && ./copy get a -p app"#;
    vault.program("sh").arg("-c").arg(script).arg(BURSAR).fails(77, "not on the allowlist");
    vault.bursar("binary connections --recent").ok().prints("refused").prints("unlisted");
    vault.bursar("binary disable").arg(BURSAR).ok();
    vault.bursar("get a -p app").fails(77, "is disabled");
    vault.bursar("binary enable").arg(BURSAR).ok();
    vault.bursar("whoami --agent ci").ok();
    vault.bursar("binary remove").arg(BURSAR).ok().says("now off");

    fs::File::create(vault.root.join("job.sh")).unwrap().write_all(b"#!/bin/sh\n").unwrap();
    vault.bursar("binary add job.sh").fails(2, "is a script");
    vault.bursar("binary add abc123").fails(2, "neither a file nor a SHA-256");
}

#[test]
fn the_console_allows_the_program_of_a_refused_connection() {
    let vault = Vault::unsealed();
    let (mut owner, bot) = (vault.owner(), Agent::add(&mut vault.owner(), "nightly"));
    owner.ok("binary.add", another_program());
    vault.connect().fails("auth.agent", bot.login_params(&vault), "binary_not_allowed");
    let mut console = console::logged_in(&vault);
    console.enter(":conn").sees_line(&["nightly", "refused"]).press("/").enter("nightly");
    console.no_longer_sees("owner   ").press("g").sees("unlisted");
    console.press("a").sees("Allow this program").press(key::ENTER).no_longer_sees("unlisted");
    wait_until("it is listed", || owner.list("binary.list", json!({})).len() == 2);
    bot.login(&vault);
    console.no_longer_sees("Allow this program").enter(":bin").sees_line(&["abababab", "allowed"]);
}
