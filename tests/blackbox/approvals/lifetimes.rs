//! Creating and extending grants, a namespace's times, and the lists of grants to review.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Connection, Vault, assert_has, column, text};

const HOUR: Duration = Duration::from_hours(1);

fn create(operator: &mut Connection, path: &str, seconds: u64) -> Value {
    operator.ok(
        "grant.create",
        json!({"agent": "ci", "project": "app", "paths": [path], "ttl_seconds": seconds}),
    )
}

#[test]
fn a_grant_is_created_in_advance_and_extended_from_now() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let created = create(&mut owner, "a", 7_200);
    assert_has(&created, json!({"status": "approved", "decided_by": ["owner"]}));
    vault.advance(HOUR);
    let extension = json!({"id": created["id"], "ttl_seconds": 7_200});
    owner.ok("grant.extend", extension.clone());
    vault.advance(2 * HOUR - Duration::from_secs(1));
    agent.fetch(&["a"]);
    vault.advance(Duration::from_secs(1));
    let asked = agent.ask(&["a"]);
    owner.fails("grant.extend", extension, "conflict");
    assert_eq!(
        create(&mut owner, "a", 60)["id"],
        asked,
        "the waiting request is the one that is approved"
    );

    owner.ok("grant.create", json!({"agent": "ci", "project": "app", "via": "ssh:b"}));
    agent.ok("broker.request", json!({"project": "app", "via": "ssh:b"}));
    agent.ask(&["b"]);
    owner.ok("secret.update", json!({"path": "c", "honey": true}));
    for (params, code) in [
        (json!({"agent": "nobody", "project": "app", "paths": ["a"]}), "not_found"),
        (json!({"agent": "ci", "project": "app", "via": "route:none"}), "not_found"),
        (json!({"agent": "ci", "project": "app", "paths": []}), "invalid_params"),
        (
            json!({"agent": "ci", "project": "app", "paths": ["a"], "via": "ssh:a"}),
            "invalid_params",
        ),
        (json!({"agent": "ci", "project": "app", "paths": ["c"]}), "conflict"),
    ] {
        owner.fails("grant.create", params, code);
    }
}

#[test]
fn both_take_two_approvers_where_a_path_does() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("namespace.configure", json!({"two_approvers": ["a"]}));
    let mut second = vault.add_operator(&mut owner, "second", "approver", "default");
    let id = text(&create(&mut owner, "a", 3_600)["id"]);
    assert_eq!(agent.ask(&["a"]), id);
    let approved = create(&mut second, "a", 7_200);
    assert_has(&approved, json!({"id": id, "status": "approved"}));

    let extension = |hours: u64| json!({"id": id, "ttl_seconds": hours * 3_600});
    vault.bearer(&owner.api_key(&["grants:approve"])).fails(
        "grant.extend",
        extension(9),
        "forbidden",
    );
    assert_has(
        &owner.ok("grant.extend", extension(3)),
        json!({"expires_at": approved["expires_at"], "extension_by": "owner"}),
    );
    owner.fails("grant.extend", extension(3), "conflict");
    agent.fetch(&["a"]);
    second.ok("grant.extend", extension(9));
    vault.advance(2 * HOUR);
    agent.fetch(&["a"]);
    vault.advance(HOUR);
    agent.ask(&["a"]);
}

#[test]
fn a_namespace_sets_the_default_and_the_maximum_time() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    vault.log_in();
    vault
        .bursar("namespace configure --default-ttl 2h --max-ttl 1h")
        .fails(1, "longer than the maximum");
    vault.bursar("namespace configure --default-ttl 2h --max-ttl 1d").ok();
    vault.bursar("namespace list").ok().prints("2 hours, at most 1 day");
    let id = agent.ask(&["a"]);
    for method in ["grant.approve", "grant.extend"] {
        owner.fails(method, json!({"id": id, "ttl_seconds": 86_401}), "too_large");
        owner.ok(
            method,
            if method == "grant.extend" {
                json!({"id": id, "ttl_seconds": 86_400})
            } else {
                json!({"id": id})
            },
        );
    }
    owner.lists(
        "audit.query",
        json!({"action": "grant.approve", "outcome": "ok"}),
        json!([{"detail": {"ttl_seconds": "7200"}}]),
    );
    vault.bursar("grant create ci -p app --path b --ttl 2d").fails(1, "at most 24h");
    vault
        .bursar("grant extend")
        .arg(id)
        .ok()
        .says("is approved until")
        .says("this shortens the grant");
}

#[test]
fn grants_that_end_soon_or_go_unused_are_listed() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let [used, idle] = ["a", "b"].map(|path| create(&mut owner, path, 30 * 86_400)["id"].take());
    let mut listed = |view: &str| column(&owner.list("request.list", json!({"view": view})), "id");
    vault.advance(13 * 24 * HOUR);
    agent.fetch(&["a"]);
    assert_eq!((listed("ending"), listed("unused")), (vec![], vec![]));
    vault.advance(11 * 24 * HOUR);
    assert_eq!((listed("ending"), listed("unused")), (vec![used.clone()], vec![idle]));
    owner.ok("grant.extend", json!({"id": used, "ttl_seconds": 30 * 86_400}));
    owner.lists("request.list", json!({"view": "ending"}), json!([]));
}

#[test]
fn a_one_use_grant_releases_each_value_once_in_a_split_fetch() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let paths = ["p1", "p2", "p3", "p4", "p5"];
    paths.iter().for_each(|path| drop(owner.put(path, &"x".repeat(1 << 20))));
    let id = agent.ask(&paths);
    owner.ok("grant.approve", json!({"id": id, "once": true}));
    agent.fetch_fails(&paths, "too_large");
    agent.fetch(&paths[..2]);
    assert_ne!(agent.ask(&paths[..1]), id);
    agent.fetch(&paths[2..]);
    assert_eq!(super::grant(&mut owner, &id)["status"], "expired");

    vault.enrol(&mut owner, "cli");
    owner.ok(
        "grant.create",
        json!({"agent": "cli", "project": "app", "paths": paths, "once": true}),
    );
    let run = format!(
        "run -p app {} -- true",
        paths.map(|path| format!("--file {path}={path}")).join(" ")
    );
    vault.bursar(&run).ok();
    vault.bursar(&run).fails(75, "waiting");
}

#[test]
fn the_index_by_path_cannot_widen_a_grant() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let mut other = crate::harness::Agent::add(&mut owner, "other").login(&vault);
    for change in [
        "'other', 'a', state, place",
        "agent, 'b', state, place",
        "agent, path, state, 'elsewhere '",
    ] {
        vault.edit(&format!("INSERT INTO grant_paths SELECT {change}, expires_at, serial FROM grant_paths WHERE agent = 'ci' AND path = 'a' AND place = 'app '"));
    }
    other.ask(&["a"]);
    agent.ask(&["b"]);
    agent.fails(
        "secret.fetch",
        json!({"project": "elsewhere", "paths": ["a"]}),
        "pending_approval",
    );
}
