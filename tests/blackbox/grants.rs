//! The whole life of a grant: asked for, answered, used and ended.

use std::{thread, time::Duration};

use serde_json::json;

use crate::harness::{Agent, Vault, assert_has, column, wait_until};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn a_grant_covers_any_subset_for_its_agent_and_project_alone() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a", "b"]);
    assert_eq!([agent.ask(&["b", "a", "a"]), agent.ask(&["b"])], [id.as_str(); 2]);
    owner.lists("grant.list", json!({}), json!([{"id": id, "paths": ["a", "b"], "use": "read"}]));
    owner.ok("grant.approve", json!({"id": id}));
    assert_eq!(agent.fetch(&["b"]), json!({"b": {"value": "value-b", "version": 1}}));
    agent.fetch_fails(&[], "invalid_params");
    agent.fails("secret.fetch", json!({"project": "other", "paths": ["a"]}), "pending_approval");
    Agent::add(&mut owner, "bot").login(&vault).ask(&["a"]);
    assert_eq!(owner.list("grant.list", json!({"agent": "ci", "limit": 1})).len(), 2);
}

#[test]
fn a_wider_request_asks_only_for_the_extra_paths() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let wider = agent.ask(&["a", "b"]);
    let shown = owner.ok("grant.get", json!({"id": wider}));
    assert_has(&shown, json!({"paths": ["b"], "already_granted": ["a"]}));
    agent.fetch(&["a"]);
    owner.ok("grant.approve", json!({"id": wider}));
    assert_has(
        &agent.fetch(&["a", "b"]),
        json!({"a": {"value": "value-a"}, "b": {"value": "value-b"}}),
    );
}

#[test]
fn only_the_operator_sees_that_a_path_is_missing() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let [real, missing] = ["a", "nowhere"].map(|path| {
        let mut refusal = agent.fetch_fails(&[path], "pending_approval");
        let id = refusal.details["grant_id"].as_str().unwrap().to_owned();
        refusal.whole["data"]["request_id"].take();
        (refusal.whole.to_string().replace(&id, "ID"), id)
    });
    assert_eq!(missing.0.replace("nowhere", "a"), real.0);
    for (id, state) in [(real.1, "new"), (missing.1, "missing")] {
        assert_has(
            &owner.ok("grant.get", json!({"id": id})),
            json!({"path_states": [{"state": state}]}),
        );
    }
}

#[test]
fn an_approval_may_narrow_a_request_but_never_widen_it() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a", "b"]);
    owner.fails("grant.approve", json!({"id": id, "paths": ["a", "c"]}), "invalid_params");
    owner.fails("grant.approve", json!({"id": id, "paths": []}), "invalid_params");
    owner.fails("grant.approve", json!({"id": id, "ttl_seconds": 0}), "invalid_params");
    owner.fails("grant.approve", json!({"id": id, "ttl_seconds": u64::MAX}), "too_large");
    owner.fails("grant.approve", json!({"id": "g-unknown"}), "not_found");
    owner.ok("grant.approve", json!({"id": id, "paths": ["a"]}));
    agent.fetch(&["a"]);
    assert_ne!(agent.ask(&["b"]), id);
}

#[test]
fn a_denial_gives_its_reason_and_cannot_be_repeated_at_once() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a"]);
    owner.ok("grant.deny", json!({"id": id, "reason": "use staging"}));
    vault.advance(Duration::from_mins(15) - SECOND);
    for paths in [&["a"][..], &["a", "b"]] {
        let details = agent.fetch_fails(paths, "access_denied").details;
        assert_has(
            &details,
            json!({"grant_id": id, "reason": "use staging", "retry_after_seconds": 1}),
        );
    }
    owner.lists("grant.list", json!({}), json!([{"status": "denied", "decided_by": ["owner"]}]));
    vault.advance(SECOND);
    assert_ne!(agent.ask(&["a"]), id);
}

#[test]
fn a_one_use_grant_serves_exactly_one_of_many_racing_fetches() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.ok("grant.approve", json!({"id": agent.ask(&["a"]), "once": true}));
    let racers = [(); 8].map(|()| key.login(&vault)).map(|mut agent| {
        thread::spawn(move || agent.call("secret.fetch", json!({"project": "app", "paths": ["a"]})))
    });
    assert_eq!(racers.into_iter().filter_map(|racer| racer.join().unwrap().ok()).count(), 1);
    assert_eq!(column(&owner.list("grant.list", json!({})), "status"), ["pending", "expired"]);
}

#[test]
fn a_grant_ends_after_its_chosen_time_or_thirty_days() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let brief = agent.ask(&["a"]);
    owner.ok("grant.approve", json!({"id": brief, "ttl_seconds": 60}));
    owner.grant(&mut agent, &["b"]);
    vault.advance(59 * SECOND);
    agent.fetch(&["a"]);
    vault.advance(SECOND);
    agent.ask(&["a"]);
    owner.lists("grant.list", json!({"status": "expired"}), json!([{"id": brief}]));
    vault.advance(Duration::from_hours(30 * 24) - 61 * SECOND);
    agent.fetch(&["b"]);
    vault.advance(SECOND);
    agent.ask(&["b"]);
}

#[test]
fn an_unanswered_request_lapses_after_a_day() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a"]);
    vault.advance(Duration::from_hours(24) - SECOND);
    assert_eq!(agent.ask(&["a"]), id);
    vault.advance(SECOND);
    owner.fails("grant.approve", json!({"id": id}), "conflict");
    owner.lists("grant.list", json!({"status": "pending"}), json!([]));
    wait_until("the lapse has its row", || {
        let rows = owner.list("audit.query", json!({"action": "grant.expire"}));
        rows.iter().any(|row| row["detail"]["grant"] == id)
    });
    assert_ne!(agent.ask(&["a"]), id);
}

#[test]
fn a_revocation_stops_the_next_fetch_on_an_open_connection() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = owner.grant(&mut agent, &["a", "b"]);
    agent.fetch(&["a", "b"]);
    owner.ok("grant.revoke", json!({"id": id, "paths": ["a"]}));
    agent.ask(&["a"]);
    agent.fetch(&["b"]);
    for _ in 0..2 {
        let revoked = owner.ok("grant.revoke", json!({"id": id, "ttl_seconds": 600}));
        assert_eq!(revoked["status"], "revoked");
        agent.fetch_fails(&["b"], "access_denied");
    }
}

#[test]
fn the_second_answer_to_a_request_is_a_conflict() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let (approved, denied) = (owner.grant(&mut agent, &["a"]), agent.ask(&["b"]));
    owner.ok("grant.deny", json!({"id": denied}));
    for method in ["grant.approve", "grant.deny"] {
        for (id, state) in [(&approved, "approved by owner"), (&denied, "denied by owner")] {
            assert!(owner.fails(method, json!({"id": id}), "conflict").message.contains(state));
        }
    }
    agent.fetch(&["a"]);
    agent.fetch_fails(&["b"], "access_denied");
}

#[test]
fn a_grant_s_last_use_is_kept_to_the_minute_and_leaves_its_row_intact() {
    let mut vault = Vault::unsealed_with_clock();
    let (mut owner, ci, mut agent) = vault.populate();
    let id = agent.ask(&["a"]);
    owner.ok("grant.approve", json!({"id": id}));
    let mut last_use_after = |seconds: u32| {
        vault.advance(SECOND * seconds);
        agent.fetch(&["a"]);
        owner.list("grant.list", json!({})).remove(0)["last_used_at"].take()
    };
    let [first, soon_after, later] = [0, 59, 1].map(&mut last_use_after);
    assert!(first.is_string() && first == soon_after && later != first, "{first} {later}");

    vault.restart();
    vault.unseal();
    assert_eq!(ci.login(&vault).fetch(&["a"])["a"]["value"], "value-a");
    let mut owner = vault.owner();
    owner.lists("grant.list", json!({}), json!([{"id": id, "last_used_at": later}]));
    owner.lists("alarm.list", json!({}), json!([]));
}
