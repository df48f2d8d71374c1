//! `--wait`: through an approval, a denial, an unseal, a restart, and to its time-out.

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
