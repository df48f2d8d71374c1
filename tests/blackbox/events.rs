//! Events: each subscriber receives what its login may see, and nothing else.

use serde_json::{Value, json};

use crate::harness::{Agent, Connection, Vault, assert_has};

/// Returns the events that a subscriber receives before the next change of the vault's status.
fn until_status(connection: &mut Connection) -> Value {
    std::iter::repeat_with(|| connection.next_event())
        .take_while(|event| event["kind"] != "status")
        .collect()
}

#[test]
fn an_operator_hears_of_requests_alarms_and_rows() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.update", json!({"path": "c", "honey": true}));
    let mut for_rows = vault.owner();
    for connection in [&mut owner, &mut for_rows] {
        connection.ok("events.subscribe", json!({}));
    }
    let id = agent.ask(&["a"]);
    assert_has(&owner.event("grant"), json!({"id": id, "agent": "ci", "status": "pending"}));
    let newest = owner.ok("audit.query", json!({"limit": 1}));
    assert_eq!(for_rows.event("audit")["seq"], newest["items"][0]["seq"]);
    agent.fetch_fails(&["c"], "unauthorized");
    assert_has(
        &owner.event("alarm"),
        json!({"alarm_kind": "honey_token_access", "agent": "ci", "open": true}),
    );
    owner.ok("agent.release", json!({"name": "ci"}));
    assert_eq!(owner.event("changed")["action"], "agent.release");
}

#[test]
fn an_agent_hears_only_of_its_own_grants_and_the_secrets_it_may_list() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut other = Agent::add(&mut owner, "bot").login(&vault);
    owner.ok("namespace.create", json!({"name": "blue"}));
    agent.ok("events.subscribe", json!({}));

    owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["b"]}));
    owner.put("b", "hidden");
    owner.ok("secret.put", json!({"namespace": "blue", "path": "c", "value": "elsewhere"}));
    owner.grant(&mut other, &["a"]);
    owner.ok("secret.update", json!({"path": "c", "honey": true}));
    other.fetch_fails(&["c"], "unauthorized");
    let id = owner.grant(&mut agent, &["a"]);
    owner.put("a", "new");
    let heard = json!([
        {"kind": "grant", "id": id, "status": "pending"},
        {"kind": "grant", "id": id, "status": "approved"},
        {"kind": "secret", "path": "a"},
    ]);
    assert_has(&json!([(); 3].map(|()| agent.next_event())), heard);
}

#[test]
fn a_subscriber_whose_login_ends_is_told_and_hears_no_more() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    agent.ok("events.subscribe", json!({}));
    owner.ok("agent.suspend", json!({"name": "ci"}));
    owner.put("a", "new");
    owner.ok("sys.seal", json!({}));
    assert_eq!(until_status(&mut agent), json!([{"kind": "logged_out"}]));
}

#[test]
fn without_a_login_only_the_status_can_be_watched() {
    let vault = Vault::initialised();
    let mut watcher = vault.connect();
    assert_eq!(watcher.ok("sys.watch", json!({}))["sealed"], true);
    vault.unseal();
    assert_has(&watcher.next_event(), json!({"kind": "status", "sealed": true, "progress": 1}));
    assert_has(&watcher.next_event(), json!({"kind": "status", "sealed": false}));
    watcher.fails("events.subscribe", json!({}), "unauthorized");
    let (mut owner, _, mut agent) = vault.populate();
    agent.ask(&["a"]);
    owner.ok("sys.seal", json!({}));
    assert_eq!(until_status(&mut watcher), json!([]));
}

#[test]
fn a_subscriber_that_stops_reading_holds_nobody_up_and_is_told_that_it_lagged() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    agent.ok("events.subscribe", json!({}));
    // Unread replies fill the socket far sooner than events would.
    let discover = json!({"jsonrpc": "2.0", "id": 0, "method": "rpc.discover"});
    agent.send_bytes(format!("{}\n", json!(vec![discover; 40])).as_bytes());
    agent.wait_for_bytes();
    for _ in 0..300 {
        owner.put("a", "new");
    }
    agent.reply();
    assert_has(&agent.next_event(), json!({"kind": "lagged"}));
}
