//! When the inventory itself is not the daemon's, the vault releases nothing until shares accept it.

use serde_json::json;

use super::{Daemon, edit_with_copy, keep_copy, put_back, wait_for_alarm};
use crate::{
    console::logged_in,
    harness::{Agent, Vault},
};

/// Returns a vault in which the returned grant has been revoked since the copy.
fn with_revoked_grant() -> (Vault, Agent, String) {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    let id = owner.grant(&mut agent, &["a"]);
    owner.grant(&mut agent, &["b"]);
    keep_copy(&vault);
    owner.ok("grant.revoke", json!({"id": id}));
    (vault, key, id)
}

fn revival() -> Vec<String> {
    ["grants", "grant_paths", "row_inventory"].map(put_back).into()
}

#[test]
fn no_edit_of_the_inventory_or_the_tail_revives_a_grant() {
    for more in [
        &[][..],
        &["DELETE FROM main.row_inventory"],
        &["UPDATE main.audit_tail SET inventory = NULL"],
        &["UPDATE main.audit_tail SET inventory = (SELECT inventory FROM old.audit_tail)"],
        &["DELETE FROM main.audit_tail"],
        &[&put_back("audit_tail")],
    ] {
        let (mut vault, key, _) = with_revoked_grant();
        Daemon::Stopped.during(
            &mut vault,
            &[revival(), more.iter().map(ToString::to_string).collect()].concat(),
        );
        vault.connect().fails("auth.agent", key.login_params(&vault), "tampered");
        wait_for_alarm(&mut vault.owner(), "any row may be old or missing");
    }
}

#[test]
fn a_running_daemon_keeps_to_the_inventory_in_its_memory() {
    let (mut vault, key, id) = with_revoked_grant();
    edit_with_copy(&vault, &revival());
    let mut agent = key.login(&vault);
    assert_ne!(agent.ask(&["a"]), id);
    agent.fetch(&["b"]);
    // Finding the row wrote its entry again.
    vault.restart();
    vault.unseal();
    key.login(&vault).fetch_fails(&["a"], "pending_approval");
}

#[test]
fn operators_can_only_look_and_revoke_until_a_quorum_accepts_the_rows() {
    let (mut vault, key, id) = with_revoked_grant();
    Daemon::Stopped.during(&mut vault, &revival());
    vault.restart();
    vault.unseal();
    vault.bursar("status").ok().prints("locked down");
    vault.bursar("doctor").run().exits(1).prints("bursar accept-rows");
    let mut owner = vault.owner();
    owner.fails("secret.put", json!({"path": "d", "value": "x"}), "tampered");
    owner.fails("token.create", json!({}), "tampered");
    owner.ok("grant.revoke", json!({"id": id}));
    owner.fails("sys.accept_rows", json!({"shares": vault.shares[..1]}), "invalid_share");

    vault.bursar("accept-rows").stdin(vault.shares[1..].join("\n")).ok();
    vault.bursar("accept-rows").fails(1, "not locked down");
    owner.lists(
        "audit.query",
        json!({"action": "sys.accept_rows", "outcome": "ok"}),
        json!([{"detail": {"shares": "2, 3"}}]),
    );
    vault.restart();
    vault.unseal();
    let mut agent = key.login(&vault);
    agent.fetch(&["b"]);
    agent.fetch_fails(&["a"], "pending_approval");
}

#[test]
fn the_console_ends_a_lockdown() {
    let (mut vault, key, _) = with_revoked_grant();
    Daemon::Stopped.during(&mut vault, &revival());
    let mut console = logged_in(&vault);
    console
        .sees("locked down")
        .press("3")
        .sees("any row may be")
        .press("E")
        .sees("End the lockdown");
    console.enter(&vault.shares[0]).enter(&vault.shares[2]).sees("the lockdown has ended");
    key.login(&vault).fetch(&["b"]);
}
