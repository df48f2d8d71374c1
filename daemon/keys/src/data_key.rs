//! The key that encrypts one value. The KEK wraps it.

use bursar_shared::{Code, Result};
use zeroize::Zeroizing;

use crate::{cipher, keyring::Keyring, random};

/// A data key lives for one call, so it is wiped but not given a locked page.
pub struct Dek(Zeroizing<[u8; 32]>);

impl Dek {
    pub fn generate() -> Result<Self> {
        let mut key = Self(Zeroizing::new([0; 32]));
        random::fill(key.0.as_mut()).map(|()| key)
    }

    pub fn encrypt(&self, context: &[&[u8]], value: &[u8]) -> Result<Vec<u8>> {
        cipher::encrypt(&self.0, context, value)
    }

    pub fn decrypt(&self, context: &[&[u8]], stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        cipher::decrypt(&self.0, context, stored)
    }

    pub fn wrap(&self, keys: &Keyring, id: i64) -> Result<Vec<u8>> {
        let kek = keys
            .kek(keys.kek_version())
            .ok_or_else(|| Code::Internal.error("the keyring has no KEK"))?;
        cipher::encrypt(kek.0.expose(), &[b"data key", &id.to_be_bytes()], self.0.as_ref())
    }

    pub fn open(keys: &Keyring, id: i64, kek_version: u32, wrapped: &[u8]) -> Option<Self> {
        let plain = cipher::decrypt(
            keys.kek(kek_version)?.0.expose(),
            &[b"data key", &id.to_be_bytes()],
            wrapped,
        )?;
        Some(Self(Zeroizing::new(plain.as_slice().try_into().ok()?)))
    }
}
