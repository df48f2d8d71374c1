//! Key management: rekey, the holders of shares, and the passphrase.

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

/// Gives each share from a new connection with no login. Returns the last status.
pub fn give_shares(vault: &Vault, id: &Value, shares: &[String]) -> Value {
    let give_shares = |share| vault.connect().ok("rekey.give", json!({"id": id, "share": share}));
    shares.iter().map(give_shares).collect::<Vec<_>>().pop().unwrap()
}

/// Starts a rekey, and has the holders consent.
pub fn start_rekey_with_consent(
    vault: &Vault,
    owner: &mut Connection,
    threshold: u8,
    shares: u8,
) -> Value {
    let id =
        owner.ok("rekey.start", json!({"shares": shares, "threshold": threshold}))["id"].clone();
    give_shares(vault, &id, &vault.shares[..vault.threshold]);
    id
}

pub fn deal_shares(owner: &mut Connection, id: &Value) -> Vec<String> {
    owner.ok("rekey.deal", json!({"id": id}))["shares"]
        .as_array()
        .unwrap()
        .iter()
        .map(text)
        .collect()
}

/// Performs a whole rekey, and returns the old shares.
pub fn rekey(vault: &mut Vault, owner: &mut Connection, threshold: u8, shares: u8) -> Vec<String> {
    let id = start_rekey_with_consent(vault, owner, threshold, shares);
    let new = deal_shares(owner, &id);
    give_shares(vault, &id, &new[..threshold.into()]);
    vault.threshold = threshold.into();
    std::mem::replace(&mut vault.shares, new)
}
