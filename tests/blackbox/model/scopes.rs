//! No sequence of calls gives a login a value, or its use, beyond what its scopes allow.
//!
//! A login makes random calls. After each, it tries every way of getting every secret, as itself and
//! as any agent that accepts its key. The rules for what it may get are written here alone.

use std::{collections::BTreeSet, env};

use serde_json::{Value, json};

use super::SeededRng;
use crate::harness::{Agent, Authenticator, Connection, PASSWORD, Vault};

/// A policy denies `denied`, `dual` needs two approvers, and `unseen` is broker-only. The honest
/// agent `ci` has a grant for each.
const PATHS: [&str; 4] = ["plain", "denied", "dual", "unseen"];
const SCOPES: [&str; 5] =
    ["agents:write", "grants:approve", "policies:write", "secrets:write", "routes:write"];
const CALLS: usize = 120;

fn may_get(scopes: &[&str], path: &str, is_read: bool) -> bool {
    let holds = |needed: &[&str]| needed.iter().all(|scope| scopes.contains(scope));
    holds(&["agents:write", "grants:approve"])
        && match path {
            "dual" => false,
            "denied" => holds(&["policies:write"]),
            "unseen" if is_read => holds(&["policies:write", "secrets:write"]),
            _ => true,
        }
}

fn prepare(vault: &Vault) -> Connection {
    let mut owner = vault.owner();
    let (mut agent, mut second) = (
        Agent::add(&mut owner, "ci").login(vault),
        vault.add_operator(&mut owner, "second", "approver", "*"),
    );
    owner.ok("namespace.configure", json!({"two_approvers": ["dual"]}));
    for path in PATHS {
        owner.put(path, &format!("value-{path}"));
        let read = owner.grant(&mut agent, &[path]);
        let used = owner.ok(
            "grant.create",
            json!({"agent": "ci", "project": "app", "via": format!("ssh:{path}")}),
        )["id"]
            .take();
        for id in [json!(read), used].into_iter().filter(|_| path == "dual") {
            second.ok("grant.approve", json!({"id": id}));
        }
    }
    owner.ok("secret.update", json!({"path": "unseen", "broker_only": true}));
    owner.ok("policy.put", json!({"name": "rule", "agent": "*", "deny": ["denied"]}));
    owner
}

fn random_call(rng: &mut SeededRng, keys: &[Agent; 2], grants: &[Value]) -> (&'static str, Value) {
    let (key, path, id) =
        (&keys[rng.below(2)], PATHS[rng.below(4)], &grants[rng.below(grants.len())]["id"]);
    let (name, public_key) = (&key.name, key.public_key());
    let calls = [
        ("agent.add", json!({"name": name, "public_key": public_key})),
        ("agent.replace_key", json!({"name": name, "public_key": public_key, "uids": []})),
        ("agent.release", json!({"name": name})),
        ("grant.approve", json!({"id": id})),
        ("request.approve", json!({"ids": [id]})),
        ("grant.extend", json!({"id": id, "ttl_seconds": 99_999_999})),
        ("grant.create", json!({"agent": name, "project": "app", "paths": [path]})),
        ("grant.create", json!({"agent": name, "project": "app", "via": format!("ssh:{path}")})),
        ("policy.delete", json!({"name": "rule"})),
        ("policy.put", json!({"name": "open", "agent": "*", "allow": ["**"]})),
        ("secret.update", json!({"path": path, "broker_only": false})),
        ("secret.rollback", json!({"path": path, "version": 1})),
        ("secret.reveal", json!({"path": path})),
        ("route.put", json!({"name": "own", "path": path, "upstream": "http://127.0.0.1:1"})),
        ("namespace.configure", json!({"two_approvers": [], "read_material": true})),
        ("namespace.create", json!({"name": "default"})),
        ("operator.add", json!({"name": "twin", "password": PASSWORD, "role": "approver"})),
        ("token.create", json!({"label": "more", "scopes": SCOPES})),
    ];
    calls[rng.below(calls.len())].clone()
}

/// Returns each path that was obtained, with whether it was read or only used.
fn explore(
    vault: &Vault,
    owner: &mut Connection,
    mut login: Connection,
    mut rng: SeededRng,
) -> BTreeSet<(&'static str, bool)> {
    let (keys, mut obtained) = ([Agent::new("ci"), Agent::new("own")], BTreeSet::new());
    let mut agents = [vault.connect(), vault.connect()];
    for _ in 0..CALLS {
        let (method, params) = random_call(&mut rng, &keys, &owner.list("grant.list", json!({})));
        let outcome = login.call(method, params.clone());
        assert!(!format!("{outcome:?}").contains("value-"), "{method} gave {outcome:?}");
        if outcome.is_err() {
            continue;
        }
        for (key, agent) in keys.iter().zip(&mut agents) {
            if method.starts_with("agent.") && params["name"] == key.name {
                let _ = agent.call("auth.agent", key.login_params(vault));
            }
            for path in PATHS {
                let read = agent.call("secret.fetch", json!({"project": "app", "paths": [path]}));
                let used = agent.call(
                    "broker.request",
                    json!({"project": "app", "via": format!("ssh:{path}")}),
                );
                obtained.extend(
                    [(read, true), (used, false)]
                        .into_iter()
                        .filter(|(outcome, _)| outcome.is_ok())
                        .map(|(_, is_read)| (path, is_read)),
                );
            }
        }
    }
    obtained
}

/// `BURSAR_MODEL_SEEDS=32` tries every set of scopes.
#[test]
fn an_api_key_gets_no_more_than_its_scopes_allow() {
    let chosen = [0b11111, 0b11101, 0b11110, 0b11011, 0b10111];
    let sets: Vec<usize> = env::var("BURSAR_MODEL_SEEDS")
        .map_or(chosen.into(), |count| (1..=count.parse().unwrap()).collect());
    for seed in sets {
        let mut scopes: Vec<_> =
            (0..SCOPES.len()).filter(|at| seed >> at & 1 == 1).map(|at| SCOPES[at]).collect();
        scopes.push("grants:read");
        let vault = Vault::unsealed();
        let mut owner = prepare(&vault);
        let login = vault.bearer(&owner.api_key(&scopes));
        let obtained = explore(&vault, &mut owner, login, SeededRng::new(seed));
        for (path, is_read) in &obtained {
            assert!(
                may_get(&scopes, path, *is_read),
                "seed {seed}: {scopes:?} got {path}, read: {is_read}"
            );
        }
        assert_eq!(
            obtained.is_empty(),
            !may_get(&scopes, "plain", true),
            "seed {seed}: the run proved too little"
        );
    }
}

#[test]
fn an_owners_stolen_login_gets_nothing_without_the_second_factor() {
    let vault = Vault::unsealed();
    let mut owner = prepare(&vault);
    Authenticator::enrol(&vault, &mut owner).step_up(&vault, &mut owner);
    assert_eq!(explore(&vault, &mut owner, vault.owner(), SeededRng::new(0)), BTreeSet::new());
}
