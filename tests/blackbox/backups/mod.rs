//! Backups: taking them, on demand and on a schedule, and restoring them.

mod restoring;
mod scheduled;
mod taking;

use std::path::Path;

use crate::harness::{Cli, Vault};

/// Returns the command `bursard restore` for the vault's state directory, with `shares` on standard
/// input.
pub fn restore(into: &Vault, backup: &Path, shares: &[String]) -> Cli {
    let command = into.program(env!("CARGO_BIN_EXE_bursard")).arg("restore").arg(backup);
    command
        .arg("--config")
        .arg(&into.config)
        .arg("--state-dir")
        .arg(&into.state_dir)
        .stdin(shares.join("\n"))
}

/// Restores the backup into a new folder, starts a daemon on it and unseals it.
#[track_caller]
pub fn restored(original: &Vault, backup: &Path) -> Vault {
    let mut vault = Vault::stopped("");
    restore(&vault, backup, &original.shares).ok();
    (vault.id, vault.shares, vault.threshold) =
        (original.id.clone(), original.shares.clone(), original.threshold);
    vault.start();
    vault.unseal();
    vault
}
