//! Policies: what an agent may ask for at all, checked on every use.

use serde_json::json;

use crate::harness::{Agent, Connection, Vault, assert_has, column, status};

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

/// Runs `work` on a vault, and checks by how much the daemon's heap and stacks have grown.
#[track_caller]
fn assert_takes_under(most_megabytes: u64, work: impl FnOnce(&mut Connection, &mut Connection)) {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let kilobytes = || -> u64 {
        let line = status(vault.pid().as_raw().cast_unsigned(), "RssAnon").unwrap();
        line.trim_end_matches(" kB").parse().unwrap()
    };
    let before = kilobytes();
    work(&mut owner, &mut agent);
    let grown = kilobytes().saturating_sub(before);
    println!("the daemon grew by {grown} kB");
    assert!(grown < most_megabytes * 1_000);
}

#[test]
fn a_policy_of_the_most_and_longest_patterns_works_in_little_memory() {
    assert_takes_under(20, |owner, agent| {
        let deny =
            Vec::from_iter((0..1_000).map(|index| format!("{}{index:04}", "*?".repeat(126))));
        owner.ok("policy.put", json!({"name": "long", "agent": "*", "deny": deny}));
        owner.ok("namespace.configure", json!({"two_approvers": deny}));
        let start = "a".repeat(252);
        agent.fetch_fails(&[&format!("{start}0999")], "forbidden");
        agent.ask(&[&format!("{start}1000"), &format!("{}0999", &start[..125])]);
    });
}

#[test]
fn a_thousand_policies_of_fifty_patterns_work_in_little_memory() {
    assert_takes_under(40, |owner, agent| {
        for team in 0..1_000 {
            let deny = Vec::from_iter((0..50).map(|app| format!("team-{team}/*/app-{app}/**")));
            owner
                .ok("policy.put", json!({"name": format!("p{team}"), "agent": "c*", "deny": deny}));
        }
        agent.fetch_fails(&["team-999/eu/app-49/key"], "forbidden");
        agent.ask(&["team-999/eu/app-50/key"]);
    });
}
