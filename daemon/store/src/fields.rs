//! Encrypts the few fields that would tell a reader of the disk which secrets are decoys.

use bursar_shared::{Result, error::OrFail};
use serde::{Serialize, de::DeserializeOwned};

use crate::db::Db;

/// The plaintext is padded to a multiple of this, so that a flag or a short memo does not show in
/// the length.
const BLOCK_BYTES: usize = 128;

impl Db<'_> {
    /// `place` names where the result is stored. It decrypts only for the same place.
    pub fn encrypt_fields(&self, place: &str, fields: &impl Serialize) -> Result<Vec<u8>> {
        let mut json = serde_json::to_vec(fields).or_fail("encode a row")?;
        json.resize(json.len().next_multiple_of(BLOCK_BYTES), b' ');
        self.keys()?.encrypt_fields(place, &json)
    }

    pub fn decrypt_fields<T: DeserializeOwned>(&self, place: &str, stored: &[u8]) -> Option<T> {
        serde_json::from_slice(self.keys().ok()?.decrypt_fields(place, stored)?.trim_ascii_end())
            .ok()
    }
}
