//! The command line, run as people and scripts run it.

mod fetching;
mod identity;
mod logins;
mod managing;
mod reports;
pub mod setup;
mod unsealing;
mod waiting;

use crate::harness::{Connection, Vault, text, wait_for};

/// An open vault with `value-a` at `a` and `value-b` at `b`, and the key of the agent `ci`.
fn vault_with_secrets() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.put("a", "value-a");
    owner.put("b", "value-b");
    vault.enrol(&mut owner, "ci");
    (vault, owner)
}

/// The id of the newest pending grant, once there is one.
#[track_caller]
pub fn pending(owner: &mut Connection) -> String {
    wait_for("a request pends", || {
        let grants = owner.list("grant.list", serde_json::json!({"status": "pending"}));
        grants.first().map(|grant| text(&grant["id"]))
    })
}

#[track_caller]
fn approve(owner: &mut Connection) {
    let id = pending(owner);
    owner.ok("grant.approve", serde_json::json!({"id": id}));
}
