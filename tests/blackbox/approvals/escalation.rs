//! Ways in which a login or an agent could get more than was approved.

use serde_json::json;

use super::grant;
use crate::harness::{Agent, Connection, Vault, assert_has, column, text};

fn replace_key(by: &mut Connection) -> Agent {
    let key = Agent::new("ci");
    by.ok("agent.replace_key", json!({"name": "ci", "public_key": key.public_key()}));
    key
}

#[test]
fn a_new_key_inherits_only_what_its_installer_could_approve_alone() {
    let vault = Vault::unsealed();
    let (mut owner, key, _) = vault.populate();
    let pins = json!([nix::unistd::geteuid().as_raw()]);
    owner.ok(
        "agent.replace_key",
        json!({"name": "ci", "public_key": key.public_key(), "uids": pins}),
    );
    owner.ok("namespace.configure", json!({"two_approvers": ["b"]}));
    let (mut agent, mut second) =
        (key.login(&vault), vault.add_operator(&mut owner, "second", "approver", "*"));
    let (plain, dual) = (owner.grant(&mut agent, &["a"]), owner.grant(&mut agent, &["b"]));
    second.ok("grant.approve", json!({"id": dual}));

    let mut agent = replace_key(&mut owner).login(&vault);
    agent.fetch(&["a"]);
    assert_eq!(agent.ask(&["b"]), dual);
    // Neither of the earlier approvals counts, and nor does one that a further key follows.
    assert_eq!(second.ok("grant.approve", json!({"id": dual}))["status"], "pending");

    let mut agent = replace_key(&mut vault.bearer(&owner.api_key(&["agents:write"]))).login(&vault);
    assert_eq!(agent.ask(&["a"]), plain);
    assert_eq!(owner.ok("grant.approve", json!({"id": dual}))["status"], "pending");
    assert!(
        text(&grant(&mut owner, &plain)["decision_reason"]).ends_with("replaced the agent's key")
    );
    owner.lists("agent.list", json!({}), json!([{"uids": pins}]));
    owner.ok("grant.approve", json!({"id": plain}));
    agent.fetch(&["a"]);
}

#[test]
fn an_alarm_is_not_merged_into_another_namespaces() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for namespace in ["red", "blue"] {
        owner.ok("namespace.create", json!({"name": namespace}));
        owner.ok(
            "secret.put",
            json!({"namespace": namespace, "path": "bait", "value": "x", "honey": true}),
        );
        Agent::add_in(&mut owner, namespace, "bot")
            .login(&vault)
            .fetch_fails(&["bait"], "unauthorized");
        owner.ok("agent.remove", json!({"namespace": namespace, "name": "bot"}));
        owner.lists(
            "alarm.list",
            json!({"namespace": namespace}),
            json!([{"namespace": namespace, "count": 1}]),
        );
    }
}

#[test]
fn mending_a_secret_never_makes_an_old_value_readable() {
    for damage in [
        "UPDATE secrets SET broker_only = NULL",
        "UPDATE secrets SET broker_only = NULL, updated_at = 1",
        "DELETE FROM secrets",
    ] {
        let vault = Vault::unsealed();
        let (mut owner, _, mut agent) = vault.populate();
        owner.grant(&mut agent, &["a"]);
        owner.ok("secret.update", json!({"path": "a", "broker_only": true}));
        vault.edit(&format!("{damage} WHERE path = 'a'"));
        let mut developer = vault.add_operator(&mut owner, "dev", "developer", "default");
        developer.fails(
            "secret.put",
            json!({"path": "a", "value": "x", "broker_only": false}),
            "insufficient_scope",
        );
        developer.put("a", "mended");
        developer.ok("secret.rollback", json!({"path": "a", "version": 1}));
        agent.fetch_fails(&["a"], "forbidden");
    }
}

#[test]
fn mending_a_decoy_leaves_it_a_decoy() {
    for damage in ["honey = 0", "updated_at = 1"] {
        let vault = Vault::unsealed();
        let mut owner = vault.owner();
        owner.ok("secret.put", json!({"path": "bait", "value": "x", "honey": true}));
        vault.edit(&format!("UPDATE secrets SET {damage}"));
        assert_eq!(owner.put("bait", "mended")["honey"], true, "{damage}");
    }
}

#[test]
fn a_mended_namespace_needs_two_approvers_until_it_is_reviewed() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("namespace.configure", json!({"two_approvers": ["a"]}));
    vault.edit("UPDATE namespaces SET two_approvers = '[]'");
    owner.ok("namespace.create", json!({"name": "default"}));
    owner.ok("policy.delete", json!({"name": "mended"}));
    let id = owner.grant(&mut agent, &["a"]);
    assert_eq!(agent.ask(&["a"]), id);
}

#[test]
fn a_tenant_cannot_shield_another_tenants_operator() {
    let vault = Vault::unsealed();
    let mut root = vault.owner();
    let [mut red, mut blue] = ["red", "blue"].map(|name| {
        root.ok("namespace.create", json!({"name": name}));
        vault.add_operator(&mut root, &format!("{name}-owner"), "owner", name)
    });
    vault.add_operator(&mut blue, "staff", "approver", "blue");
    red.ok("operator.set_role", json!({"namespace": "red", "name": "staff", "role": "auditor"}));
    red.fails(
        "operator.disable",
        json!({"namespace": "red", "name": "staff"}),
        "insufficient_scope",
    );
    blue.ok("operator.disable", json!({"namespace": "blue", "name": "staff"}));

    // Taking the account over must not bring the other tenant's role with it.
    let reset = json!({"namespace": "blue", "name": "staff", "password": "known to blue"});
    blue.ok("operator.reset_password", reset.clone());
    assert_eq!(
        column(&red.list("operator.list", json!({"namespace": "red"})), "name"),
        ["owner", "red-owner"]
    );
    root.ok("operator.set_role", json!({"namespace": "red", "name": "staff", "role": "auditor"}));
    blue.fails("operator.reset_password", reset, "insufficient_scope");
}

#[test]
fn a_first_approval_is_void_once_its_approver_has_lost_the_right() {
    for (method, params) in [
        ("operator.disable", json!({"name": "first"})),
        ("operator.remove", json!({"name": "first"})),
        ("operator.set_role", json!({"name": "first", "role": "auditor"})),
        ("operator.reset_password", json!({"name": "first", "password": "it was stolen"})),
    ] {
        let vault = Vault::unsealed();
        let (mut owner, _, mut agent) = vault.populate();
        owner.ok("namespace.configure", json!({"two_approvers": ["a"]}));
        let id = vault
            .add_operator(&mut owner, "first", "approver", "default")
            .grant(&mut agent, &["a"]);
        owner.ok(method, params);
        assert_eq!(grant(&mut owner, &id)["decided_by"], json!([]), "{method}");
        assert_has(
            &owner.ok("grant.approve", json!({"id": id})),
            json!({"status": "pending", "decided_by": ["owner"]}),
        );
    }
}

#[test]
fn a_denial_holds_under_any_project() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("grant.deny", json!({"id": agent.ask(&["a"])}));
    agent.fails("secret.fetch", json!({"project": "other", "paths": ["a", "b"]}), "access_denied");
    agent.fails("broker.request", json!({"project": "other", "via": "ssh:a"}), "access_denied");
    assert_eq!(column(&owner.list("grant.list", json!({})), "status"), ["denied"]);
    let asked = agent.fails(
        "broker.request",
        json!({"project": "app", "via": "ssh:c"}),
        "pending_approval",
    );
    owner.ok("grant.deny", json!({"id": asked.details["grant_id"]}));
    agent.fetch_fails(&["c"], "access_denied");
    agent.ask(&["b"]);
    Agent::add(&mut owner, "other").login(&vault).ask(&["a"]);
}

#[test]
fn a_blocked_path_cannot_be_approved() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a", "b", "c"]);
    owner.ok("policy.put", json!({"name": "no-b", "agent": "*", "deny": ["b"]}));
    owner.ok("secret.update", json!({"path": "c", "broker_only": true}));
    for (method, params) in [
        ("grant.approve", json!({"id": id})),
        ("request.approve", json!({"ids": [id]})),
        ("grant.create", json!({"agent": "ci", "project": "new", "paths": ["b", "c"]})),
    ] {
        assert_eq!(owner.fails(method, params, "conflict").details["paths"], json!(["b", "c"]));
    }
    owner.ok("grant.approve", json!({"id": id, "paths": ["a"]}));
    owner.ok("policy.delete", json!({"name": "no-b"}));
    agent.ask(&["b"]);
}

#[test]
fn a_value_typed_where_a_path_belongs_is_not_sent() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    vault.enrol(&mut owner, "cli");
    vault.log_in();
    let token = format!("ghp_{}", "aB3".repeat(12));
    for command in [
        "run -p app -e TOKEN=@ -- true",
        "run -p app --ssh @ -- true",
        "get @ -p app",
        "project discover @ -p app",
        "secret put @",
        "secret reveal @",
        "route put openai --secret @",
        "grant create cli -p app --via ssh:@",
    ] {
        let refused = vault
            .bursar(&command.replace('@', &token))
            .fails(2, "looks like a credential")
            .says("--trust-paths");
        assert!(!refused.stderr.contains(&token));
    }
    assert!(!json!(owner.list("audit.query", json!({}))).to_string().contains(&token));
    vault.bursar("get -p app --trust-paths").arg(&token).fails(75, "waiting for an operator");
}
