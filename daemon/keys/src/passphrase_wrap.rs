//! Wraps the root key so that the passphrase can unwrap it.
//!
//! The passphrase wraps a private key, and the root key is encrypted to its public half. A rekey
//! can therefore wrap a new root key without the passphrase, and the old root key does not reveal
//! the new one.

use age::{
    pq::{Identity, Recipient},
    secrecy::ExposeSecret,
};
use bursar_shared::{Result, error::OrFail};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    cipher, hex,
    key::{LockedKey, RootKey},
    password::Argon2Params,
};

const PRIVATE: &[u8] = b"passphrase identity";
const PUBLIC: &[u8] = b"passphrase recipient";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PassphraseWrap {
    #[serde(with = "hex")]
    wrapped_identity: Vec<u8>,
    /// Encrypted under the root key, so that nobody can substitute their own public key before a
    /// rekey.
    #[serde(with = "hex")]
    wrapped_recipient: Vec<u8>,
    #[serde(with = "hex")]
    sealed_root: Vec<u8>,
}

impl PassphraseWrap {
    pub fn new(stretched: &[u8; 32], vault_id: &[u8], root: &RootKey) -> Result<Self> {
        let identity = Identity::generate();
        let private = identity.to_string();
        let wrapped =
            cipher::encrypt(stretched, &[PRIVATE, vault_id], private.expose_secret().as_bytes())?;
        Self::for_recipient(root, vault_id, wrapped, &identity.to_public())
    }

    fn for_recipient(
        root: &RootKey,
        vault_id: &[u8],
        wrapped_identity: Vec<u8>,
        recipient: &Recipient,
    ) -> Result<Self> {
        let (root, public) = (root.0.expose(), recipient.to_string());
        Ok(Self {
            wrapped_identity,
            wrapped_recipient: cipher::encrypt(root, &[PUBLIC, vault_id], public.as_bytes())?,
            sealed_root: age::encrypt(recipient, root).or_fail("seal the root key")?,
        })
    }

    /// Wraps `new` for the same passphrase. Returns `None` if this wrap was not made for `old`.
    pub fn rewrap(&self, vault_id: &[u8], old: &RootKey, new: &RootKey) -> Result<Option<Self>> {
        let public = cipher::decrypt(old.0.expose(), &[PUBLIC, vault_id], &self.wrapped_recipient);
        let recipient = public.and_then(|public| str::from_utf8(&public).ok()?.parse().ok());
        let rewrap = |to| Self::for_recipient(new, vault_id, self.wrapped_identity.clone(), &to);
        recipient.map(rewrap).transpose()
    }

    pub fn open(&self, stretched: &[u8; 32], vault_id: &[u8]) -> Option<RootKey> {
        let private = cipher::decrypt(stretched, &[PRIVATE, vault_id], &self.wrapped_identity)?;
        let identity: Identity = str::from_utf8(&private).ok()?.parse().ok()?;
        LockedKey::copy_of(&Zeroizing::new(age::decrypt(&identity, &self.sealed_root).ok()?))
            .map(RootKey)
    }
}

/// What the vault stores of its passphrase.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Passphrase {
    #[serde(flatten)]
    pub argon2: Argon2Params,
    #[serde(flatten)]
    pub wrap: PassphraseWrap,
}
