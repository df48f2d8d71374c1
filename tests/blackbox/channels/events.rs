//! Which events reach which channel.

use std::time::Duration;

use serde_json::{Value, json};

use super::{add_webhook, wait_for_empty_outbox};
use crate::harness::{OWNER, PASSWORD, Vault, assert_has, column, text, wait_until};

fn kinds(service: &super::FakeService) -> Vec<Value> {
    column(&service.events(), "kind")
}

#[test]
fn each_event_reaches_the_channels_that_want_it_and_no_other() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "other"}));
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    let all = add_webhook(&mut owner, json!({"name": "all"}));
    let critical_only =
        add_webhook(&mut owner, json!({"name": "grave", "min_severity": "critical"}));
    let unseal_only =
        add_webhook(&mut owner, json!({"name": "picky", "events": ["unseal", "recovery"]}));
    let other = add_webhook(&mut owner, json!({"name": "all", "namespace": "other"}));

    let grant = agent.ask(&["a"]);
    agent.ask(&["a"]);
    agent.fetch_fails(&["decoy"], "unauthorized");
    owner.ok("key.rotate", json!({}));
    vault.edit("UPDATE agents SET created_at = 1");
    owner.list("agent.list", json!({}));
    owner.ok("sys.seal", json!({}));
    all.event("seal");
    other.event("seal");
    vault.unseal();
    for service in [&all, &unseal_only, &other] {
        service.event("unseal");
    }
    wait_for_empty_outbox(&mut vault.owner(), "grave");

    let vault_wide = ["key_change", "tampering", "seal", "unseal"];
    assert_eq!(kinds(&all), [&["pending_grant", "honey_trip"][..], &vault_wide].concat());
    assert_eq!(kinds(&other), vault_wide);
    assert_eq!(kinds(&critical_only), ["honey_trip", "tampering"]);
    assert_eq!(kinds(&unseal_only), ["unseal"]);
    assert_eq!(all.event("pending_grant")["reference"], grant);
    assert_has(
        &all.event("honey_trip"),
        json!({"agent": "ci", "paths": ["decoy"], "namespace": "default"}),
    );
    assert_eq!(all.event("seal")["summary"], "owner sealed the vault");
}

#[test]
fn repeated_hits_on_one_alarm_are_sent_at_one_and_at_ten() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    let service = add_webhook(&mut owner, json!({"name": "hook"}));
    (0..25).for_each(|_| drop(agent.fetch_fails(&["decoy"], "unauthorized")));
    wait_for_empty_outbox(&mut owner, "hook");
    let summaries = column(&service.events(), "summary");
    assert_eq!(summaries.len(), 2, "{summaries:?}");
    assert!(text(&summaries[1]).ends_with("(10 hits)"), "{summaries:?}");
}

#[test]
fn a_channel_edited_on_disk_is_refused_reported_and_can_be_removed() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let edited = add_webhook(&mut owner, json!({"name": "edited"}));
    let untouched = add_webhook(&mut owner, json!({"name": "witness"}));
    vault.edit("UPDATE channels SET template = 'all is well' WHERE name = 'edited'");
    agent.ask(&["a"]);
    assert!(
        text(&untouched.event("tampering")["summary"]).contains("`default edited` of channels")
    );
    owner.fails("channel.test", json!({"name": "edited"}), "tampered");
    assert!(edited.received().is_empty());
    owner.ok("channel.remove", json!({"name": "edited"}));
    add_webhook(&mut owner, json!({"name": "edited"}));
}

#[test]
fn a_notice_edited_in_the_outbox_is_never_sent() {
    let mut vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "hook", "min_severity": "warning"}));
    service.stop_responding();
    agent.ask(&["a"]);
    service.request(0);
    vault.kill();
    vault.edit("UPDATE outbox SET notice = replace(notice, 'asks for', 'FORGED')");
    service.respond_ok();
    vault.start();
    vault.unseal();
    service.event("tampering");
    wait_until("the forged row is gone", || {
        super::channel_info(&mut vault.owner(), "hook")["waiting"] == 0
    });
    assert!(!json!(service.events()).to_string().contains("FORGED"));
}

#[test]
fn a_namespaces_admin_neither_hears_nor_silences_the_vault() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let login = json!({"name": "tenant", "password": PASSWORD});
    owner.ok("operator.add", json!({"name": "tenant", "password": PASSWORD, "role": "admin"}));
    let mut admin = vault.connect();
    admin.ok("auth.login", login);
    let whole = add_webhook(&mut owner, json!({"name": "whole"}));
    admin.fails("channel.remove", json!({"name": "whole"}), "insufficient_scope");
    let local = json!({"name": "own", "target": super::target("slack", &whole)});
    admin.fails("channel.add", local, "insufficient_scope");

    // This host name is never resolved, since the channel is stopped before it has anything to
    // send.
    let mut own =
        json!({"name": "own", "target": {"kind": "slack", "url": "https://chat.invalid/"}});
    own["events"] = json!(["seal"]);
    admin.fails("channel.add", own.clone(), "insufficient_scope");
    own["events"] = json!([]);
    assert_eq!(admin.ok("channel.add", own)["vault_wide"], false);
    vault.edit(r#"INSERT INTO channel_standing SELECT id, '{"stopped": true}' FROM channels WHERE name = 'own'"#);
    assert_eq!(super::channel_info(&mut admin, "own")["status"], "stopped");

    owner.ok("key.rotate", json!({}));
    whole.event("key_change");
    assert_eq!(super::channel_info(&mut admin, "own")["waiting"], 0);
    agent.ask(&["a"]);
    assert_eq!(super::channel_info(&mut admin, "own")["waiting"], 1);
    admin.ok("channel.remove", json!({"name": "own"}));
}

#[test]
fn a_password_replaced_with_shares_is_a_recovery() {
    let vault = Vault::unsealed();
    let service = add_webhook(&mut vault.owner(), json!({"name": "hook", "events": ["recovery"]}));
    let params =
        json!({"name": OWNER, "password": "another long password", "shares": vault.shares[..2]});
    vault.connect().ok("auth.recover", params);
    assert_eq!(service.event("recovery")["severity"], "critical");
}

#[test]
fn a_released_agent_that_trips_again_is_reported_though_its_alarm_is_open() {
    let vault = Vault::unsealed();
    let (mut owner, key, _) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "hook", "events": ["honey_trip"]}));
    for (sent, path) in ["first", "second"].into_iter().enumerate() {
        owner.ok("secret.put", json!({"path": path, "value": "bait", "honey": true}));
        key.login(&vault).fetch_fails(&[path], "unauthorized");
        service.request(sent);
        owner.ok("agent.release", json!({"name": "ci"}));
    }
    let summary = "ci touched the decoy first, then touched the decoy second";
    owner.lists("alarm.list", json!({}), json!([{"count": 2, "summary": summary}]));
}

#[test]
fn a_request_of_several_grants_is_one_notice() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "all"}));
    agent.fails(
        "request.create",
        json!({"project": "app", "paths": ["a"], "via": ["ssh:b"]}),
        "pending_approval",
    );
    wait_for_empty_outbox(&mut owner, "all");
    assert_eq!(
        column(&service.events(), "summary"),
        ["ci asks for a, to use b, unseen, by ssh:b (project app)"]
    );
}

#[test]
fn a_grant_in_use_is_announced_once_before_it_ends() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let service = add_webhook(&mut owner, json!({"name": "ends", "events": ["grant_ending"]}));
    let [used, idle] = ["a", "b"].map(|path| owner.grant(&mut agent, &[path]));
    agent.fetch(&["a"]);
    vault.advance(Duration::from_hours(24 * 24));
    assert_has(
        &service.event("grant_ending"),
        json!({"reference": used, "next_step": format!("bursar grant extend {used}")}),
    );
    // The other is announced as soon as it is in use, by a later pass that does not repeat the first.
    agent.fetch(&["b"]);
    wait_until("both are announced", || service.events().len() > 1);
    assert_eq!(column(&service.events(), "reference"), [used, idle]);
}
