//! An old row that is put back, or a row that is deleted, is found before it can widen access.

mod access;
mod decoys;
mod every_table;
mod lockdown;

use serde_json::json;

use crate::harness::{Connection, Vault, text, wait_until};

/// Keeps a copy of the database as it is now, for [`edit_with_copy`].
fn keep_copy(vault: &Vault) {
    vault.database().execute("VACUUM INTO ?", [vault.root.join("copy.db").to_str()]).unwrap();
}

/// Runs statements that can read the copy as `old`, each of which must change a row.
#[track_caller]
fn edit_with_copy(vault: &Vault, statements: &[impl AsRef<str>]) {
    let database = vault.database();
    database.execute("ATTACH ? AS old", [vault.root.join("copy.db").to_str()]).unwrap();
    database.execute_batch("BEGIN IMMEDIATE").unwrap();
    for sql in statements.iter().map(AsRef::as_ref) {
        assert!(database.execute(sql, []).unwrap() > 0, "nothing changed: {sql}");
    }
    database.execute_batch("COMMIT").unwrap();
}

fn put_back(table: &str) -> String {
    format!("REPLACE INTO main.{table} SELECT * FROM old.{table}")
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Daemon {
    Running,
    Stopped,
}

impl Daemon {
    const BOTH: [Self; 2] = [Self::Running, Self::Stopped];

    /// Makes the edit with the daemon in this state, and leaves the vault unsealed.
    #[track_caller]
    fn during(self, vault: &mut Vault, statements: &[impl AsRef<str>]) {
        if self == Self::Running {
            return edit_with_copy(vault, statements);
        }
        vault.stop();
        edit_with_copy(vault, statements);
        vault.start();
        vault.unseal();
    }
}

fn tamper_alarms(owner: &mut Connection) -> Vec<String> {
    let alarms = owner.list("alarm.list", json!({})).into_iter();
    alarms
        .filter(|alarm| alarm["kind"] == "row_tampered")
        .map(|alarm| text(&alarm["summary"]))
        .collect()
}

#[track_caller]
fn wait_for_alarm(owner: &mut Connection, about: &str) {
    wait_until(&format!("an alarm says `{about}`"), || {
        tamper_alarms(owner).iter().any(|summary| summary.contains(about))
    });
}
