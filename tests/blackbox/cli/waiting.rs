//! `--wait`: through an approval, a denial, an unseal, a restart, and to its time-out.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::{approve, pending, vault_with_secrets};

#[test]
fn a_wait_ends_with_the_operators_answer() {
    let (vault, mut owner) = vault_with_secrets();
    let run = vault.bursar("run -p app -e A=a --wait -- printenv A").spawn();
    approve(&mut owner);
    assert_eq!(run.finish().exits(0).text(), "value-a\n");

    let get = vault.bursar("get b -p app --wait").spawn();
    let id = pending(&mut owner);
    owner.ok("grant.deny", json!({"id": id, "reason": "not today"}));
    assert!(get.finish().exits(77).says("not today").stdout.is_empty());

    let mut get = vault.bursar("get c -p other --wait").spawn();
    get.says("waiting for an operator");
    owner.ok("agent.suspend", json!({"name": "ci"}));
    get.finish().exits(77);
}

#[test]
fn a_wait_outlasts_a_seal_and_a_restart() {
    let (mut vault, mut owner) = vault_with_secrets();
    owner.ok("sys.seal", json!({}));
    vault.bursar("get a -p app").fails(75, "sealed").says("--wait");
    let mut get = vault.bursar("get a -p app --wait").spawn();
    get.says("the vault is sealed");
    vault.unseal();
    get.says("waiting for an operator");

    vault.restart();
    vault.unseal();
    let mut owner = vault.owner();
    approve(&mut owner);
    assert_eq!(get.finish().exits(0).text(), "value-a");
    owner.lists("grant.list", json!({}), json!([{"status": "approved"}]));
}

#[test]
fn a_wait_gives_up_at_its_time_out_and_leaves_the_request() {
    let (vault, mut owner) = vault_with_secrets();
    vault.bursar("get a -p app --timeout 1s").fails(2, "--wait");
    let gave_up = vault.bursar("get a -p app --wait --timeout 1s").fails(75, "gave up after 1s");
    gave_up.says(&pending(&mut owner));
}

#[test]
fn a_wider_grant_ends_a_wait_and_another_one_does_not() {
    let (vault, mut owner) = vault_with_secrets();
    let mut get = vault.bursar("get a -p app --wait").spawn();
    get.says("waiting for an operator");
    owner.ok("grant.create", json!({"agent": "ci", "project": "other", "paths": ["a"]}));
    owner.ok("grant.create", json!({"agent": "ci", "project": "app", "paths": ["a", "b"]}));
    assert_eq!(get.finish().exits(0).text(), "value-a");
    assert_eq!(owner.list("grant.list", json!({})).len(), 3);
}

#[test]
fn a_wait_outlasts_connections_that_are_closed_or_refused() {
    let (vault, mut owner) = vault_with_secrets();
    owner.ok("grant.create", json!({"agent": "ci", "project": "app", "paths": ["a"]}));
    let error = bursar_shared::Code::RateLimited.error("too many connections");
    let (refusal, calls) = (
        format!("{}\n", json!({"jsonrpc": "2.0", "id": null, "error": error})),
        AtomicUsize::new(0),
    );
    // Of every four logins, one is cut off, two are refused and the last gets through.
    let relay = vault.relay(move |call| {
        match call.contains("auth.agent").then(|| calls.fetch_add(1, Ordering::SeqCst) % 4)? {
            0 => Some(String::new()),
            1 | 2 => Some(refusal.clone()),
            _ => None,
        }
    });
    for option in ["--wait", "--wait-for-socket"] {
        let get = vault.bursar("get a -p app").arg(option).env("BURSAR_SOCKET", &relay);
        assert_eq!(get.ok().says("too many connections; waiting").text(), "value-a");
    }
}
