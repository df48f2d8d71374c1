//! Policies: what an agent may ask for at all, checked on every use.

use serde_json::json;

use crate::harness::{Agent, Vault, assert_has, column};

#[test]
fn deny_wins_and_allow_rules_bind_only_the_agents_that_they_name() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("policy.put", json!({"name": "ci", "agent": "c*", "allow": ["dev/**", "top/*"]}));
    owner.ok("policy.put", json!({"name": "all", "agent": "*", "deny": ["dev/root"]}));
    agent.ask(&["dev/deep/er", "top/one"]);
    for path in ["dev/root", "top/one/two", "a"] {
        assert_eq!(
            agent.fetch_fails(&["dev/ok", path], "forbidden").details["paths"],
            json!([path])
        );
    }
    assert_eq!(owner.list("grant.list", json!({})).len(), 1);
    let explained = owner.ok("policy.check", json!({"agent": "ci", "path": "dev/root"}));
    assert_has(&explained, json!({"allowed": false, "policy": "all", "rule": "dev/root"}));

    let mut other = Agent::add(&mut owner, "bot").login(&vault);
    other.ask(&["a"]);
    other.fetch_fails(&["dev/root"], "forbidden");
}

#[test]
fn a_policy_stops_a_live_grant_and_hides_its_paths_until_it_is_changed() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b"]);
    agent.fetch(&["a"]);
    owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["a"]}));
    agent.fetch_fails(&["a"], "forbidden");
    assert_eq!(column(&agent.list("secret.list", json!({"limit": 1})), "path"), ["b", "c"]);

    owner.ok("policy.put", json!({"name": "p", "agent": "ci", "deny": ["b"]}));
    owner.lists("policy.list", json!({}), json!([{"name": "p", "deny": ["b"]}]));
    agent.fetch(&["a"]);
    agent.fetch_fails(&["b"], "forbidden");
    owner.ok("policy.delete", json!({"name": "p"}));
    owner.fails("policy.delete", json!({"name": "p"}), "not_found");
    agent.fetch(&["a", "b"]);
}

#[test]
fn a_policy_that_could_not_work_is_refused() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    for deny in [json!([]), json!(["prod/"]), json!(["[a"]), json!(["{a"])] {
        owner.fails(
            "policy.put",
            json!({"name": "p", "agent": "*", "deny": deny}),
            "invalid_params",
        );
    }
    owner.lists("policy.list", json!({}), json!([]));
}
