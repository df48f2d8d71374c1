//! Honey tokens: a decoy looks like any secret, and naming it stops the agent.

use serde_json::json;

use crate::harness::{Agent, Connection, Vault, assert_has, column};

fn add_decoy(owner: &mut Connection) {
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
}

#[test]
fn naming_a_decoy_suspends_revokes_alarms_and_looks_like_an_unknown_key() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    add_decoy(&mut owner);
    let (granted, pending) = (owner.grant(&mut agent, &["a", "b"]), agent.ask(&["c"]));
    agent.fetch(&["a"]);
    let mut second = key.login(&vault);
    assert_eq!(agent.list("secret.list", json!({"prefix": "d"})), [json!({"path": "decoy"})]);

    let mut tripped = agent.fetch_fails(&["b", "decoy"], "unauthorized").whole;
    let stranger = Agent::new("nobody").login_params(&vault);
    let mut unknown = vault.connect().fails("auth.agent", stranger, "unauthorized").whole;
    let request_id = tripped["data"]["request_id"].take();
    unknown["data"]["request_id"].take();
    assert_eq!(tripped, unknown);

    second.fetch_fails(&["a"], "unauthorized");
    second.fails("auth.agent", key.login_params(&vault), "unauthorized");
    owner.lists("agent.list", json!({}), json!([{"status": "suspended"}]));
    owner.lists(
        "grant.list",
        json!({"status": "revoked"}),
        json!([{"id": pending}, {"id": granted}]),
    );
    let row = json!([{"actor": "ci", "outcome": "alarm", "request_id": request_id}]);
    owner.lists("audit.query", json!({"action": "honey_token_access"}), row);
    let alarms = owner.list("alarm.list", json!({}));
    assert_has(
        &json!(alarms),
        json!([{"kind": "honey_token_access", "agent": "ci", "paths": ["decoy"]}]),
    );
    let detail = owner.ok("alarm.get", json!({"id": alarms[0]["id"]}));
    assert_has(&detail, json!({"agent_suspended": true, "exposed": [{"path": "a"}]}));
}

#[test]
fn any_request_trips_it_whatever_else_is_wrong_with_the_request() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    add_decoy(&mut owner);
    owner.ok("policy.put", json!({"name": "p", "agent": "*", "deny": ["decoy"]}));
    let requests = [
        ("secret.fetch", json!({"project": "app", "paths": ["decoy"]})),
        ("secret.fetch", json!({"paths": [5, "../x", "decoy"]})),
        ("secret.history", json!({"path": "decoy"})),
        ("secret.reveal", json!({"path": "decoy"})),
        ("secret.put", json!({"path": "decoy", "value": "v"})),
        ("sys.seal", json!({"path": "decoy"})),
    ];
    for (index, (method, params)) in requests.into_iter().enumerate() {
        let name = format!("agent-{index}");
        Agent::add(&mut owner, &name).login(&vault).fails(method, params, "unauthorized");
        assert_has(&owner.list("alarm.list", json!({}))[0], json!({"agent": name, "count": 1}));
    }
}

#[test]
fn repeats_fold_into_one_alarm_and_acknowledging_it_releases_nobody() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    add_decoy(&mut owner);
    owner.grant(&mut agent, &["a"]);
    for _ in 0..3 {
        agent.fetch_fails(&["decoy"], "unauthorized");
    }
    let alarms = owner.list("alarm.list", json!({"open": true}));
    assert_eq!(column(&alarms, "count"), [3]);
    let id = json!({"id": alarms[0]["id"]});
    owner.ok("alarm.acknowledge", id.clone());
    owner.fails("alarm.acknowledge", id, "conflict");
    owner.lists("alarm.list", json!({"open": true}), json!([]));
    vault.connect().fails("auth.agent", key.login_params(&vault), "unauthorized");
    owner.ok("agent.release", json!({"name": "ci"}));
    key.login(&vault).ask(&["a"]);
}

#[test]
fn a_login_that_has_ended_cannot_get_the_next_holder_of_the_name_suspended() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut old) = vault.populate();
    add_decoy(&mut owner);
    let new = Agent::new("ci");
    owner.ok("agent.replace_key", json!({"name": "ci", "public_key": new.public_key()}));
    let mut agent = new.login(&vault);
    owner.grant(&mut agent, &["a"]);
    old.fetch_fails(&["decoy"], "unauthorized");
    agent.fetch(&["a"]);
    owner.lists(
        "audit.query",
        json!({"path": "decoy", "actor": "ci"}),
        json!([{"outcome": "denied"}]),
    );
}

#[test]
fn a_secret_that_becomes_a_decoy_leaves_every_grant_and_stays_one_when_rewritten() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b"]);
    agent.ask(&["decoy"]);
    add_decoy(&mut owner);
    owner.ok("secret.update", json!({"path": "a", "honey": true}));
    owner.put("a", "new bait");
    owner.lists("grant.list", json!({}), json!([{"status": "revoked"}, {"paths": ["b"]}]));
    owner.lists("alarm.list", json!({}), json!([]));
    agent.fetch(&["b"]);
    agent.fetch_fails(&["a"], "unauthorized");
}
