//! A row edited on disk is refused, raises an alarm, and never widens access.

use serde_json::json;

use crate::harness::{Agent, Connection, OWNER, PASSWORD, Vault, column, text};

#[track_caller]
fn assert_alarm(owner: &mut Connection, about: &str) {
    let alarms = owner.list("alarm.list", json!({}));
    assert!(column(&alarms, "kind").iter().all(|kind| kind == "row_tampered"), "{alarms:?}");
    let named = alarms.iter().filter(|alarm| text(&alarm["summary"]).contains(about));
    assert_eq!(named.count(), 1, "{about}: {alarms:?}");
}

#[test]
fn an_agents_key_swapped_for_another() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let mut thief = Agent::add(&mut owner, "thief");
    vault.edit("UPDATE agents SET public_key = (SELECT public_key FROM agents WHERE name = 'thief') WHERE name = 'ci'");
    thief.name = key.name;
    vault.connect().fails("auth.agent", thief.login_params(&vault), "unauthorized");
    agent.fetch_fails(&["a"], "unauthorized");
    assert_alarm(&mut owner, "`ci` of agents");

    owner.ok("agent.remove", json!({"name": "ci"}));
    Agent::add(&mut owner, "ci").login(&vault).ask(&["a"]);
}

#[test]
fn a_row_that_was_in_use_a_moment_ago() {
    for edit in [
        "UPDATE agents SET created_by = 'x'",
        "UPDATE namespaces SET created_at = 1",
        "UPDATE grants SET created_at = 1",
        "UPDATE secrets SET updated_at = 1",
        "UPDATE secret_versions SET ciphertext = x'00'",
        "UPDATE data_keys SET wrapped = x'00'",
    ] {
        let vault = Vault::unsealed();
        let (mut owner, _, mut agent) = vault.populate();
        owner.grant(&mut agent, &["a"]);
        (0..3).for_each(|_| drop(agent.fetch(&["a"])));
        vault.edit(edit);
        let fetched = agent.call("secret.fetch", json!({"project": "app", "paths": ["a"]}));
        assert!(fetched.is_err(), "{edit}");
    }
}

#[test]
fn a_suspension_lifted() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.ok("agent.suspend", json!({"name": "ci"}));
    vault.edit("UPDATE agents SET suspended_for = NULL");
    agent.fails("auth.agent", key.login_params(&vault), "unauthorized");
    assert_alarm(&mut owner, "`ci` of agents");
}

#[test]
fn a_deleted_agent_hands_no_grant_to_the_next_of_its_name() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    vault.edit("DELETE FROM agents");
    agent.fetch_fails(&["a"], "unauthorized");
    Agent::add(&mut owner, "ci").login(&vault).ask(&["a"]);
}

#[test]
fn a_grant_approved_widened_or_handed_on() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut other = Agent::add(&mut owner, "bot").login(&vault);
    let edits = [
        (agent.ask(&["a"]), "status = 'approved'", "a"),
        (owner.grant(&mut agent, &["x"]), "paths = 'b x'", "b"),
        (owner.grant(&mut other, &["c"]), "agent = 'ci'", "c"),
    ];
    for (id, change, path) in edits {
        vault.edit(&format!("UPDATE grants SET {change} WHERE id = '{id}'"));
        assert_ne!(agent.ask(&[path]), id);
        owner.fails("grant.approve", json!({"id": id}), "tampered");
        assert_alarm(&mut owner, &id);
    }
}

#[test]
fn a_honey_flag_cleared() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.update", json!({"path": "a", "honey": true}));
    vault.edit("UPDATE secrets SET encrypted = (SELECT encrypted FROM secrets WHERE path = 'b') WHERE path = 'a'");
    let id = agent.ask(&["a"]);
    assert_alarm(&mut owner, "`default a` of secrets");
    owner.fails("grant.approve", json!({"id": id}), "tampered");
}

#[test]
fn a_policy_edited_or_deleted_stops_agents_until_it_is_written_again() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b"]);
    for (name, sql) in [("p", "UPDATE policies SET deny = '[]'"), ("q", "DELETE FROM policies")] {
        let policy = json!({"name": name, "agent": "*", "deny": ["a"]});
        owner.ok("policy.put", policy.clone());
        agent.fetch_fails(&["a"], "forbidden");
        vault.edit(&format!("{sql} WHERE name = '{name}'"));
        agent.fetch_fails(&["a"], "tampered");
        agent.fetch_fails(&["b"], "tampered");
        assert_alarm(&mut owner, &format!("the policy `{name}`"));
        owner.ok("policy.put", policy);
        agent.fetch(&["b"]);
    }
    vault.edit("DELETE FROM policies");
    vault.edit("UPDATE namespaces SET policies = '{}'");
    agent.fetch_fails(&["a"], "tampered");
    assert_alarm(&mut owner, "`default` of namespaces");

    // The repair cannot know which policies were lost, so it denies everything until an operator
    // has reviewed it.
    owner.ok("namespace.create", json!({"name": "default"}));
    agent.fetch_fails(&["b"], "forbidden");
    owner.ok("policy.delete", json!({"name": "mended"}));
    owner.ok("namespace.configure", json!({"two_approvers": []}));
    agent.fetch(&["b"]);
}

#[test]
fn a_ciphertext_moved_to_another_path_namespace_or_version() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "blue"}));
    owner.ok("secret.put", json!({"namespace": "blue", "path": "b", "value": "blue-b"}));
    owner.put("c", "new");
    owner.put("private", "not granted");
    owner.grant(&mut agent, &["a", "b", "c"]);
    let moves = [
        ("a", "path = 'private'"),
        ("b", "namespace = 'blue'"),
        ("c", "path = 'c' AND version = 1"),
    ];
    for (path, source) in moves {
        vault.edit(&format!(
            "UPDATE secret_versions SET (data_key, ciphertext) =
             (SELECT data_key, ciphertext FROM secret_versions WHERE {source})
             WHERE namespace = 'default' AND path = '{path}'"
        ));
        agent.fetch_fails(&[path], "tampered");
        assert_alarm(&mut owner, &format!("the stored value of {path} "));
        owner.put(path, "mended");
        assert_eq!(agent.fetch(&[path])[path]["value"], "mended");
    }
}

#[test]
fn a_deleted_version_does_not_bring_the_one_before_it_back() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("a", "new");
    owner.grant(&mut agent, &["a"]);
    vault.edit("DELETE FROM secret_versions WHERE version = 2");
    agent.fetch_fails(&["a"], "tampered");
    assert_alarm(&mut owner, "the stored value of a ");
}

#[test]
fn an_ended_session_revived_or_an_operator_renamed() {
    let vault = Vault::unsealed();
    let mut connection = vault.connect();
    let tokens = connection.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    connection.ok("auth.logout", json!({}));
    vault.edit("UPDATE sessions SET ended_at = NULL");
    connection.fails("auth.login", json!({"token": tokens["access_token"]}), "unauthorized");
    vault.edit("INSERT INTO operators SELECT 'copy', account, epoch, password, memberships, uid, disabled, created_at, mac, factors, guest_in FROM operators");
    connection.fails("auth.login", json!({"name": "copy", "password": PASSWORD}), "unauthorized");
    let mut owner = vault.owner();
    assert_alarm(&mut owner, "of sessions");
    assert_alarm(&mut owner, "`copy` of operators");
}
