//! Namespaces: nothing crosses from one tenant to another.

use serde_json::json;

use crate::harness::{Agent, Connection, Vault, column};

/// Makes the namespace `blue` with a secret `a` of its own, and logs in its agent `bot`.
fn create_blue_namespace(vault: &Vault, owner: &mut Connection) -> Connection {
    owner.ok("namespace.create", json!({"name": "blue"}));
    owner.ok("secret.put", json!({"namespace": "blue", "path": "a", "value": "blue-a"}));
    Agent::add_in(owner, "blue", "bot").login(vault)
}

#[test]
fn an_agent_sees_and_fetches_only_in_its_own() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    let mut bot = create_blue_namespace(&vault, &mut owner);
    let id = bot.ask(&["a"]);
    owner.fails("grant.approve", json!({"id": id}), "not_found");
    owner.ok("grant.approve", json!({"namespace": "blue", "id": id}));
    assert_eq!(bot.fetch(&["a"])["a"]["value"], "blue-a");
    bot.lists("secret.list", json!({}), json!([{"path": "a"}]));
    bot.lists("namespace.list", json!({}), json!([{"name": "blue"}]));
    for namespace in ["default", "nowhere"] {
        let fetch = json!({"namespace": namespace, "project": "app", "paths": ["a"]});
        bot.fails("secret.fetch", fetch, "namespace_access_denied");
        bot.fails("secret.list", json!({"namespace": namespace}), "namespace_access_denied");
    }
}

#[test]
fn policies_decoys_grants_alarms_and_rows_stay_in_their_own() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut bot = create_blue_namespace(&vault, &mut owner);
    owner.ok("policy.put", json!({"name": "p", "agent": "*", "deny": ["a"]}));
    owner.ok("secret.put", json!({"namespace": "blue", "path": "b", "value": "v", "honey": true}));
    bot.ask(&["a"]);
    agent.ask(&["b"]);
    bot.fetch_fails(&["b"], "unauthorized");

    let mut agents = |method, params| column(&owner.list(method, params), "agent");
    assert_eq!(agents("grant.list", json!({})), ["ci"]);
    assert_eq!(agents("grant.list", json!({"all_namespaces": true})), ["ci", "bot"]);
    assert!(agents("alarm.list", json!({})).is_empty());
    assert_eq!(agents("alarm.list", json!({"namespace": "blue"})), ["bot"]);
    owner.lists("agent.list", json!({}), json!([{"name": "ci"}]));
    owner.lists("policy.list", json!({"namespace": "blue"}), json!([]));
    owner.lists("audit.query", json!({"actor": "bot"}), json!([]));
    let fetches = json!({"namespace": "blue", "action": "secret.fetch"});
    owner.lists("audit.query", fetches, json!([{"actor": "bot"}]));
    owner.fails("agent.remove", json!({"name": "bot"}), "not_found");
}

#[test]
fn one_must_be_created_once_before_it_is_used() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.fails("secret.put", json!({"namespace": "blue", "path": "a", "value": "v"}), "not_found");
    owner.ok("namespace.create", json!({"name": "blue"}));
    for name in ["blue", "default"] {
        owner.fails("namespace.create", json!({"name": name}), "conflict");
    }
    assert_eq!(
        column(&owner.list("namespace.list", json!({"limit": 1})), "name"),
        ["blue", "default"]
    );
}
