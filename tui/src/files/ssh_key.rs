//! Reads an SSH private key's file, for import into the vault.

use std::path::Path;

use bursar_shared::{Result, decode, limits, secret::SecretText, source};

pub fn read(file: &Path) -> Result<SecretText> {
    decode::text(&source::bytes(Some(file), limits::VALUE_BYTES)?)
        .map_err(|error| error.within(file.display()))
}
