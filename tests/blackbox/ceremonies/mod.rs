//! Key ceremonies: rekey, the holders of shares, and the passphrase.

mod console;
mod holders;
mod passphrase;
mod rekey;

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use serde_json::{Value, json};

use crate::harness::{Connection, Vault, text};

pub const PASSPHRASE: &str = "six unrelated words open this vault";

pub fn private_file(vault: &Vault, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    let path = vault.root.join(name);
    fs::write(&path, content).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    path
}

pub fn set_passphrase(vault: &Vault, owner: &mut Connection) {
    owner.ok("passphrase.set", json!({"passphrase": PASSPHRASE, "shares": vault.shares}));
}

/// Each from a connection of its own, with no login. Returns the last status.
pub fn give(vault: &Vault, id: &Value, shares: &[String]) -> Value {
    let give = |share| vault.connect().ok("rekey.give", json!({"id": id, "share": share}));
    shares.iter().map(give).collect::<Vec<_>>().pop().unwrap()
}

/// Starts a rekey, and has the holders consent.
pub fn propose(vault: &Vault, owner: &mut Connection, threshold: u8, shares: u8) -> Value {
    let id =
        owner.ok("rekey.start", json!({"shares": shares, "threshold": threshold}))["id"].clone();
    give(vault, &id, &vault.shares[..vault.threshold]);
    id
}

pub fn deal(owner: &mut Connection, id: &Value) -> Vec<String> {
    owner.ok("rekey.deal", json!({"id": id}))["shares"]
        .as_array()
        .unwrap()
        .iter()
        .map(text)
        .collect()
}

/// The whole ceremony. Returns the old shares.
pub fn rekey(vault: &mut Vault, owner: &mut Connection, threshold: u8, shares: u8) -> Vec<String> {
    let id = propose(vault, owner, threshold, shares);
    let new = deal(owner, &id);
    give(vault, &id, &new[..threshold.into()]);
    vault.threshold = threshold.into();
    std::mem::replace(&mut vault.shares, new)
}
