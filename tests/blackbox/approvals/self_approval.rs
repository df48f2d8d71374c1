//! An agent under an operator's own uid, where that operator has saved a login.

use serde_json::json;

use super::next_pending;
use crate::harness::{Authenticator, Connection, OWNER, PASSWORD, Vault};

fn shared_uid() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.put("a", "value-a");
    vault.enrol(&mut owner, "coder");
    vault.log_in();
    (vault, owner)
}

#[test]
fn without_a_factor_it_works_and_raises_an_alarm_that_suspends_nobody() {
    let (vault, mut owner) = shared_uid();
    let refused = vault.bursar("get a -p app").fails(75, "a person must answer it");
    assert!(!refused.stderr.contains("approve"), "{}", refused.stderr);
    vault.bursar("doctor").run().prints("can approve itself");

    vault.bursar("grant approve").arg(next_pending(&mut owner)).ok();
    vault.bursar("get a -p app").ok().prints("value-a");
    owner.lists(
        "alarm.list",
        json!({}),
        json!([{"kind": "self_approval", "agent": "coder", "count": 1}]),
    );
    owner.lists("agent.list", json!({}), json!([{"status": "active"}]));
    assert_eq!(vault.bursar("alarm list").json()["items"][0]["kind"], "self_approval");
}

#[test]
fn the_first_release_s_client_is_shown_a_kind_that_it_knows() {
    let (vault, _owner) = shared_uid();
    let (mut old, claims) = (vault.connect(), json!({"argv_sha256": "0", "os": "linux x86_64"}));
    old.ok("auth.login", json!({"name": OWNER, "password": PASSWORD, "claims": claims}));
    old.ok("events.subscribe", json!({}));
    vault.bursar("grant create coder -p app --path a").ok();
    vault.bursar("get a -p app").ok();
    assert_eq!(old.event("alarm")["alarm_kind"], "recovery");
    old.lists("alarm.list", json!({}), json!([{"kind": "recovery", "agent": "coder"}]));
}

#[test]
fn approving_in_advance_raises_it_at_the_first_use() {
    let (vault, mut owner) = shared_uid();
    vault.bursar("grant create coder -p app --path a").ok();
    owner.lists("alarm.list", json!({}), json!([]));
    (0..2).for_each(|_| drop(vault.bursar("get a -p app").ok()));
    owner.lists("alarm.list", json!({}), json!([{"kind": "self_approval", "count": 1}]));
}

#[test]
fn a_password_typed_for_the_connection_raises_none() {
    let (vault, mut owner) = shared_uid();
    vault.bursar("get a -p app").fails(75, "waiting");
    let id = next_pending(&mut owner);
    owner.ok("grant.approve", json!({"id": id}));
    vault.bursar("get a -p app").ok();
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
fn with_a_factor_the_saved_login_is_not_enough() {
    let (vault, mut owner) = shared_uid();
    let mut app = Authenticator::enrol(&vault, &mut owner);
    vault.bursar("get a -p app").fails(75, "waiting");
    let approve = format!("grant approve {} --ttl 3650d", next_pending(&mut owner));
    vault.bursar(&approve).fails(77, "second factor");
    vault
        .bursar("route put own --secret a --upstream http://127.0.0.1:1")
        .fails(77, "second factor");
    vault.bursar("doctor").run().prints("cannot widen access");

    let mut at_terminal = vault.bursar(&approve).in_terminal();
    at_terminal
        .answer_hidden("code from your authenticator", &app.next_code(&vault))
        .sees("is approved")
        .exits(0);
    vault.bursar("get a -p app").ok();
    owner.lists("alarm.list", json!({}), json!([]));
}
