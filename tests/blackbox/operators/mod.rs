//! Operators: accounts, what their roles let them give and see, and approving in pairs.

mod accounts;
mod delegation;
mod real_uids;
mod two_approvers;
mod visibility;

use serde_json::json;

use crate::harness::{Connection, Vault};

/// Returns an unsealed vault with a second namespace, `blue`, and its owner's connection.
fn vault_with_blue_namespace() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.create", json!({"name": "blue"}));
    (vault, owner)
}
