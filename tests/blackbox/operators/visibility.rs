//! Lists, events and audit rows show an operator their own namespaces and no others.

use serde_json::{Value, json};

use super::vault_with_blue_namespace;
use crate::harness::{Agent, Connection, OWNER, Vault, assert_has};

/// Fills `blue` with things whose names all hold `theirs`, and returns its API key.
fn fill_blue_namespace(vault: &Vault, owner: &mut Connection) -> Value {
    let mut admin = vault.add_operator(owner, "theirs-admin", "admin", "blue");
    let mut call = |method, mut params: Value| {
        params["namespace"] = "blue".into();
        admin.ok(method, params)
    };
    call("secret.put", json!({"path": "theirs", "value": "v", "honey": true}));
    call("service.add", json!({"name": "theirs-service", "scopes": ["secrets:list"]}));
    let key = call("token.create", json!({"label": "theirs", "scopes": ["secrets:list"]}));
    let mut agent = Agent::add_in(owner, "blue", "theirs-agent").login(vault);
    agent.ask(&["theirs-too"]);
    agent.fetch_fails(&["theirs"], "unauthorized");
    // The owner of the vault need not name the account's namespace.
    owner.ok("operator.enable", json!({"name": "theirs-admin"}));
    key
}

#[test]
fn lists_and_rows_stay_in_their_namespace() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut local = vault.add_operator(&mut owner, "local", "owner", "default");
    fill_blue_namespace(&vault, &mut owner);
    for method in ["grant.list", "alarm.list", "audit.query"] {
        let mut seen = [&mut owner, &mut local]
            .map(|viewer| json!(viewer.list(method, json!({"all_namespaces": true}))).to_string());
        assert_eq!(seen.each_mut().map(|seen| seen.contains("theirs")), [true, false], "{seen:?}");
    }
    for method in ["secret.list", "honey.list", "agent.list", "service.list", "token.list"] {
        assert!(!owner.list(method, json!({"namespace": "blue"})).is_empty(), "{method}");
        local.lists(method, json!({}), json!([]));
    }
    local.lists("namespace.list", json!({}), json!([{"name": "default"}]));
    local.lists("token.list", json!({"kind": "refresh"}), json!([]));

    owner.ok("operator.set_role", json!({"namespace": "blue", "name": OWNER, "role": "auditor"}));
    let listed = json!([{"name": "local"}, {"name": OWNER, "memberships": [{"namespace": null}]}]);
    local.lists("operator.list", json!({}), listed);
}

#[test]
fn what_belongs_elsewhere_cannot_be_reached_by_its_name() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut local = vault.add_operator(&mut owner, "local", "owner", "default");
    let key = fill_blue_namespace(&vault, &mut owner);
    let session = owner.list("token.list", json!({"kind": "refresh"})).remove(0);
    for (method, params) in [
        ("token.revoke", json!({"id": key["id"]})),
        ("token.revoke", json!({"id": session["id"]})),
        ("service.rotate", json!({"name": "theirs-service"})),
        ("service.remove", json!({"name": "theirs-service"})),
        ("operator.pin", json!({"name": "theirs-admin"})),
        ("operator.set_role", json!({"name": "theirs-admin", "role": null})),
    ] {
        local.fails(method, params, "not_found");
    }
    vault.bearer(&key);
}

#[test]
fn events_follow_the_role_as_it_is_now() {
    let (vault, mut owner) = vault_with_blue_namespace();
    let mut dev = vault.add_operator(&mut owner, "dev", "developer", "default");
    dev.ok("events.subscribe", json!({}));
    fill_blue_namespace(&vault, &mut owner);
    owner.put("ours", "v");
    let mut heard = Vec::new();
    while heard.last().is_none_or(|event: &Value| event["kind"] != "secret") {
        heard.push(dev.next_event());
    }
    assert_eq!(heard.last().unwrap()["path"], "ours");
    for event in heard {
        assert!(event["namespace"] == "default" && event["kind"] != "audit", "{event}");
    }
    owner.ok("operator.set_role", json!({"name": "dev", "role": null}));
    owner.put("ours", "w");
    // The daemon answers on this connection only after it has filtered the earlier events.
    dev.ok("auth.whoami", json!({}));
    owner.ok("operator.set_role", json!({"namespace": "blue", "name": "dev", "role": "auditor"}));
    owner.ok("secret.put", json!({"namespace": "blue", "path": "now", "value": "v"}));
    assert_has(&dev.event("secret"), json!({"namespace": "blue", "path": "now"}));
    owner.ok("operator.disable", json!({"name": "dev"}));
    dev.event("logged_out");
}
