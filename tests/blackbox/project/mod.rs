//! Getting secrets in and out: import, projects, run, templates and credential helpers.

mod credentials;
mod files;
mod guide;
mod import;
mod import_kinds;
mod masking;
mod profiles;
mod run;
mod services;
mod templates;

use std::fs;

use serde_json::json;

use crate::harness::{Connection, Vault, text};

/// A vault with these secrets, whose agent `ci` is granted them all for the project of its `bursar.toml`.
fn vault_with_grant(secrets: &[(&str, &str)]) -> (Vault, Connection) {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    vault.enrol(&mut owner, "ci");
    fs::write(vault.root.join("bursar.toml"), "\u{feff}project = \"app\"\r\n").unwrap();
    let mut asking = vault.bursar("project discover -p app");
    for (path, value) in secrets {
        owner.put(path, value);
        asking = asking.arg(path);
    }
    asking.run().exits(75);
    approve(&mut owner);
    (vault, owner)
}

fn approve(owner: &mut Connection) {
    let pending = owner.list("grant.list", json!({"status": "pending"}));
    assert_eq!(pending.len(), 1);
    owner.ok("grant.approve", json!({"id": text(&pending[0]["id"])}));
}
