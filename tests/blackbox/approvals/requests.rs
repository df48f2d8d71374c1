//! One run is one request, and its approver is shown all of it.

use std::fs;

use serde_json::json;

use super::{grant, next_pending};
use crate::harness::{Connection, Vault, assert_has, column, text, wait_until};

const RUN: &str = "run -p app -e A=a -e B=b --ssh deploy --ssh sign";

fn with_keys() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    for path in ["deploy", "sign"] {
        owner.ok("ssh.generate", json!({"path": path}));
    }
    vault.enrol(&mut owner, "coder");
    vault.log_in();
    (vault, owner)
}

#[test]
fn any_id_answers_the_whole_request() {
    let (vault, mut owner) = with_keys();
    let mut run = vault.bursar(RUN).args("--wait -- sh -c").arg("echo $A $B").spawn();
    run.says("waiting");
    let grants = owner.list("grant.list", json!({}));
    assert_eq!(
        column(&grants, "request"),
        [grants[2]["id"].clone(), grants[2]["id"].clone(), grants[2]["id"].clone()]
    );
    let listed = owner.list("request.list", json!({}));
    assert_eq!((listed.len(), listed[0]["others"].as_array().unwrap().len()), (1, 2));

    vault.bursar("grant approve").arg(text(&grants[1]["id"])).ok();
    run.finish().exits(0).prints("value-a value-b");
    assert_eq!(owner.list("audit.query", json!({"action": "grant.approve"})).len(), 3);
}

#[test]
fn grant_approve_still_answers_one_grant_and_deny_the_rest() {
    let (vault, mut owner) = with_keys();
    vault.bursar(RUN).args("-- true").fails(75, "waiting");
    let id = next_pending(&mut owner);
    owner.ok("grant.approve", json!({"id": id}));
    vault.bursar("grant deny").arg(next_pending(&mut owner)).ok();
    assert_eq!(
        column(&owner.list("grant.list", json!({})), "status"),
        ["approved", "denied", "denied"]
    );
}

#[test]
fn what_is_left_out_ends_the_run_and_is_not_asked_for_again() {
    for (command, item) in [(RUN, "b"), (RUN, "ssh:sign"), ("run -p app -e A=a -e B=b", "b")] {
        let (vault, mut owner) = with_keys();
        let run = vault.bursar(command).args("--wait -- true").spawn();
        let approve = format!("grant approve {} --without", next_pending(&mut owner));
        vault.bursar(&approve).arg("misspelt").fails(1, "does not name misspelt");
        vault.bursar(&approve).arg(item).ok();
        run.finish().exits(77).says(&format!("left out {item}"));
        owner.lists("grant.list", json!({"status": "pending"}), json!([]));
        vault.bursar("run -p app -e A=a -- true").ok();
    }
}

#[test]
fn several_requests_are_answered_together_or_not_at_all() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    vault.log_in();
    let [a, b, c] = ["a", "b", "c"].map(|path| agent.ask(&[path]));
    owner.ok("grant.deny", json!({"id": c}));
    vault.bursar(&format!("grant approve {a} {b} {c}")).fails(1, "already denied");
    assert_eq!(agent.ask(&["a"]), a);
    assert_eq!(
        column(
            vault.bursar(&format!("grant approve {a} {b}")).json()["items"].as_array().unwrap(),
            "id"
        ),
        [a, b]
    );
    agent.fetch(&["a", "b"]);
}

#[test]
fn a_request_counts_once_against_the_limit_and_is_all_or_nothing() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let keys: Vec<_> = (0..30).map(|number| format!("ssh:key{number}")).collect();
    agent.fails("request.create", json!({"project": "app", "via": keys}), "pending_approval");
    agent.ask(&["a"]);
    agent.fails(
        "request.create",
        json!({"project": "app", "paths": ["b"], "via": ["route:none"]}),
        "not_found",
    );
    assert_eq!(owner.list("request.list", json!({"limit": 1})).len(), 2);

    owner.ok("secret.update", json!({"path": "c", "honey": true}));
    agent.fails(
        "request.create",
        json!({"project": "app", "paths": ["b"], "via": ["ssh:c"]}),
        "unauthorized",
    );
    owner.lists("alarm.list", json!({}), json!([{"kind": "honey_token_access"}]));
}

#[test]
fn the_approver_sees_the_command_what_is_new_and_what_was_denied() {
    let (vault, mut owner) = with_keys();
    let token = format!("ghp_{}", "aB3".repeat(12));
    vault
        .bursar("run -p app -e TOKEN=a --reason")
        .arg(format!("try {token}"))
        .args("-- curl -H")
        .arg(format!("X-Key: {token}"))
        .arg("unusual-word")
        .fails(75, "waiting");
    let first = next_pending(&mut owner);
    let shown = grant(&mut owner, &first);
    assert!(
        text(&shown["context"]["command"]["text"]).ends_with(
            "bursar run -p app -e TOKEN=a --reason 'try ***' -- curl -H 'X-Key: ***' unusual-word"
        ),
        "{shown}"
    );
    assert_has(
        &shown,
        json!({"reason": "try ***", "context": {"command": {"is_claim": false}, "changes": null, "is_running": false}}),
    );
    for file in ["vault.db", "vault.db-wal"] {
        let stored =
            String::from_utf8_lossy(&fs::read(vault.state_dir.join(file)).unwrap()).into_owned();
        assert!(!stored.contains(&token) && !stored.contains("unusual-word"), "{file}");
    }
    owner.ok("grant.approve", json!({"id": first}));

    vault.bursar("get c -p app").fails(75, "waiting");
    let second = next_pending(&mut owner);
    owner.ok("grant.deny", json!({"id": second, "reason": "not that one"}));
    vault.bursar("get b -p shop").fails(75, "waiting");
    let shown = vault.bursar("grant show").arg(next_pending(&mut owner)).ok();
    shown
        .prints("bursar get b -p shop")
        .prints("it now asks for b")
        .prints("the project was app")
        .prints("not that one");
}

#[test]
fn this_run_is_for_the_asker_and_its_children_and_ends_with_it() {
    let (mut vault, mut owner) = with_keys();
    let script = format!(
        "{} get a -p app; echo ready >&2; while [ ! -e stop ]; do sleep 0.05; done",
        env!("CARGO_BIN_EXE_bursar")
    );
    let mut run = vault.bursar("run -p app -e A=a --wait -- sh -c").arg(script).spawn();
    let id = next_pending(&mut owner);
    vault.bursar("grant approve --this-run").arg(&id).ok().says("for this run");
    run.says("ready");
    vault.bursar("secret readers a").ok().prints("with its run");
    vault.bursar("get a -p app").fails(75, "waiting");
    vault
        .bursar("grant approve --this-run")
        .arg(next_pending(&mut owner))
        .fails(1, "is not running");

    vault.restart();
    vault.unseal();
    let mut owner = vault.owner();
    assert_eq!(grant(&mut owner, &id)["status"], "approved");
    fs::write(vault.root.join("stop"), "").unwrap();
    run.finish().exits(0).prints("value-a");
    wait_until("the grant ends", || grant(&mut owner, &id)["decision_reason"] == "its run ended");
}

#[test]
fn a_retry_with_wait_becomes_the_run_and_another_command_is_shown() {
    let (vault, mut owner) = with_keys();
    vault.bursar("run -p app -e A=a -- printenv A").fails(75, "or pass --wait");
    let id = next_pending(&mut owner);
    let mut retry = vault.bursar("run -p app -e A=a --wait -- printenv A").spawn();
    retry.says(&id);
    assert_has(
        &grant(&mut owner, &id)["context"],
        json!({"is_running": true, "later_command": null}),
    );

    vault.bursar("run -p app -e A=a -- something-else").fails(75, &id);
    vault.bursar("grant show").arg(&id).ok().prints("-- printenv A").prints("-- something-else");
    vault.bursar("grant approve --this-run").arg(&id).ok();
    retry.finish().exits(0).prints("value-a");
}

#[test]
fn the_second_approver_uses_the_same_id_though_part_is_settled() {
    let (vault, mut owner) = with_keys();
    owner.ok("namespace.configure", json!({"two_approvers": ["deploy"]}));
    vault.bursar(RUN).args("-- true").fails(75, "waiting");
    let id = owner.list("request.list", json!({}))[0]["id"].take();
    owner.ok("request.approve", json!({"ids": [id]}));
    owner.fails("request.approve", json!({"ids": [id]}), "conflict");
    vault
        .add_operator(&mut owner, "second", "approver", "default")
        .ok("request.approve", json!({"ids": [id]}));
    vault.bursar(RUN).args("-- true").ok();
}
