//! Project tokens: each is fixed to granted paths, and never allows more than its grant does.

use std::time::Duration;

use serde_json::{Value, json};

use super::{assert_expires_after, days};
use crate::harness::{Agent, Connection, Vault, assert_has};

fn project_params(paths: &[&str]) -> Value {
    json!({"project": "app", "paths": paths})
}

fn discover(agent: &mut Connection, paths: &[&str]) -> Value {
    agent.ok("project.discover", project_params(paths))
}

#[test]
fn it_needs_a_grant_is_frozen_and_is_replaced_by_the_next() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let asked = agent.fails("project.discover", project_params(&["a", "b"]), "pending_approval");
    owner.ok("grant.approve", json!({"id": asked.details["grant_id"]}));
    let mut job = vault.bearer(&discover(&mut agent, &["a"]));
    assert_eq!(job.fetch(&["a"])["a"]["value"], "value-a");
    job.fetch_fails(&["a", "b"], "forbidden");
    job.fetch_fails(&["c"], "forbidden");
    job.fails("secret.fetch", json!({"project": "other", "paths": ["a"]}), "forbidden");
    job.fails("project.discover", project_params(&["a"]), "forbidden");
    assert_eq!(owner.list("grant.list", json!({})).len(), 1);

    agent.fails("project.discover", project_params(&["c"]), "pending_approval");
    job.fetch(&["a"]);
    vault.bearer(&discover(&mut agent, &["a", "b"])).fetch(&["a", "b"]);
    job.assert_logged_out("token_revoked");
}

#[test]
fn it_lasts_fourteen_days_and_never_past_a_grant() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    assert_expires_after(&vault, &discover(&mut agent, &["a"]), days(14));
    owner.ok("grant.approve", json!({"id": agent.ask(&["b"]), "ttl_seconds": 60}));
    assert_expires_after(&vault, &discover(&mut agent, &["a", "b"]), Duration::from_mins(1));

    owner.ok("grant.approve", json!({"id": agent.ask(&["c"]), "once": true}));
    let mut job = vault.bearer(&discover(&mut agent, &["c"]));
    job.fetch(&["c"]);
    job.fetch_fails(&["c"], "token_revoked");
}

#[test]
fn policy_marks_and_revocation_are_checked_on_each_use() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = owner.grant(&mut agent, &["a", "b", "c"]);
    let mut job = vault.bearer(&discover(&mut agent, &["a", "b", "c"]));
    owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["a"]}));
    job.fetch_fails(&["a"], "forbidden");
    owner.ok("policy.delete", json!({"name": "p"}));
    owner.ok("grant.revoke", json!({"id": id, "paths": ["b"]}));
    job.fetch_fails(&["b"], "token_revoked");
    owner.ok("namespace.configure", json!({"two_approvers": ["c"]}));
    job.fetch_fails(&["c"], "token_revoked");
    job.fetch(&["a"]);
    owner.ok("grant.revoke", json!({"id": id}));
    owner.grant(&mut agent, &["a"]);
    job.fetch_fails(&["a"], "token_revoked");
    assert!(owner.list("token.list", json!({}))[0]["revoked_at"].is_string());
}

#[test]
fn it_ends_with_its_project_and_with_its_agent_and_is_listed_so() {
    let vault = Vault::unsealed();
    let (mut owner, _, _) = vault.populate();
    let other_key = Agent::new("any").public_key();
    for (name, method, params) in [
        ("one", "project.revoke", json!({"project": "app", "agent": "one"})),
        ("two", "agent.suspend", json!({"name": "two"})),
        ("three", "agent.replace_key", json!({"name": "three", "public_key": other_key})),
        ("four", "agent.remove", json!({"name": "four"})),
    ] {
        let mut agent = Agent::add(&mut owner, name).login(&vault);
        owner.grant(&mut agent, &["a"]);
        let mut job = vault.bearer(&discover(&mut agent, &["a"]));
        owner.ok(method, params);
        _ = owner.call("agent.release", json!({"name": name}));
        let code = job.call("secret.fetch", project_params(&["a"])).unwrap_err().code;
        assert!(["token_revoked", "unauthorized"].contains(&&*code), "{method}: {code}");
        assert!(owner.list("token.list", json!({}))[0]["revoked_at"].is_string(), "{method}");
    }
}

#[test]
fn naming_a_decoy_with_it_trips_its_agent() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("secret.update", json!({"path": "c", "honey": true}));
    let grant = owner.grant(&mut agent, &["a"]);
    let token = discover(&mut agent, &["a"]);
    vault.bearer(&token).fetch_fails(&["a", "c"], "unauthorized");
    agent.assert_logged_out("unauthorized");
    let id = owner.list("alarm.list", json!({}))[0]["id"].take();
    let alarm = json!({"agent": "ci", "agent_suspended": true, "revoked": [grant, token["id"]]});
    assert_has(&owner.ok("alarm.get", json!({"id": id})), alarm);
    owner.ok("agent.release", json!({"name": "ci"}));
    vault.refuses(&token, "token_revoked");
}

#[test]
fn it_hears_nothing_of_its_agents_other_projects() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let mut job = vault.bearer(&discover(&mut agent, &["a"]));
    job.ok("events.subscribe", json!({}));
    agent.fails("secret.fetch", json!({"project": "other", "paths": ["b"]}), "pending_approval");
    agent.ask(&["b"]);
    assert_has(&job.next_event(), json!({"kind": "grant", "project": "app"}));
}
