//! Paths whose grants need approval from two different people.

use std::time::Duration;

use serde_json::json;

use crate::harness::{Connection, OWNER, Vault, assert_has};

/// Makes `a` need two approvers. Returns the connections of the owner, a second approver and the
/// agent.
fn require_two_approvers(vault: &Vault) -> (Connection, Connection, Connection) {
    let (mut owner, _, agent) = vault.populate();
    owner.ok("namespace.configure", json!({"two_approvers": ["a"]}));
    let second = vault.add_operator(&mut owner, "second", "approver", "default");
    (owner, second, agent)
}

#[test]
fn neither_the_same_person_nor_a_key_is_a_second_approver() {
    let vault = Vault::unsealed();
    let (mut owner, mut second, mut agent) = require_two_approvers(&vault);
    let mut script = vault.bearer(&owner.api_key(&["grants:approve"]));
    let id = json!({"id": agent.ask(&["a", "b"])});
    script.fails("grant.approve", id.clone(), "forbidden");
    assert_eq!(owner.ok("grant.approve", id.clone())["status"], "pending");
    vault.owner().fails("grant.approve", id.clone(), "conflict");
    script.fails("grant.approve", id.clone(), "forbidden");
    assert_eq!(agent.ask(&["a"]), id["id"]);
    let approved = second.ok("grant.approve", id);
    assert_has(&approved, json!({"status": "approved", "decided_by": [OWNER, "second"]}));
    assert_eq!(agent.fetch(&["a", "b"])["a"]["value"], "value-a");
}

#[test]
fn marking_a_path_takes_it_from_grants_that_one_person_approved() {
    let vault = Vault::unsealed();
    let (mut owner, mut second, mut agent) = require_two_approvers(&vault);
    let first = owner.grant(&mut agent, &["b", "c"]);
    owner.ok("namespace.configure", json!({"two_approvers": ["b"]}));
    agent.fetch(&["c"]);
    let again = owner.grant(&mut agent, &["b"]);
    assert_ne!(again, first);
    assert_eq!(second.grant(&mut agent, &["b"]), again);
    agent.fetch(&["b", "c"]);
}

#[test]
fn a_person_and_their_key_do_not_add_up_to_two_on_a_path_marked_later() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = require_two_approvers(&vault);
    let id = owner.grant(&mut agent, &["a", "b"]);
    let mut script = vault.bearer(&owner.api_key(&["grants:approve"]));
    script.ok("grant.approve", json!({"id": id, "paths": ["b"]}));
    agent.fetch(&["b"]);
    owner.ok("namespace.configure", json!({"two_approvers": ["b"]}));
    agent.ask(&["b"]);
}

#[test]
fn the_stricter_terms_hold() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, mut second, mut agent) = require_two_approvers(&vault);
    let id = agent.ask(&["a", "b"]);
    owner.ok("grant.approve", json!({"id": id, "paths": ["a"], "ttl_seconds": 60}));
    second.fails("grant.approve", json!({"id": id, "paths": ["a", "b"]}), "invalid_params");
    second.ok("grant.approve", json!({"id": id, "ttl_seconds": 3_600}));
    agent.fetch(&["a"]);
    agent.ask(&["b"]);
    vault.advance(Duration::from_mins(1));

    let id = agent.ask(&["a"]);
    owner.ok("grant.approve", json!({"id": id, "once": true}));
    second.ok("grant.approve", json!({"id": id}));
    agent.fetch(&["a"]);
    let id = owner.grant(&mut agent, &["a"]);
    second.ok("grant.deny", json!({"id": id}));
    agent.fetch_fails(&["a"], "access_denied");
}
