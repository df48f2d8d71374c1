//! An Ed25519 public key, as it is written on the wire.

use std::{fmt, str::FromStr};

use data_encoding::BASE64URL_NOPAD;
use ed25519_dalek::{Signature, VerifyingKey};
use zeroize::Zeroizing;

/// An Ed25519 public key. On the wire it is unpadded base64url.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey([u8; 32]);

pub(crate) fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    Zeroizing::new(BASE64URL_NOPAD.decode(text.as_bytes()).ok()?).as_slice().try_into().ok()
}

impl PublicKey {
    /// Does not validate the bytes. [`Self::verifies`] still refuses every signature under a bad
    /// key.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Whether `signature`, in unpadded base64url, is this key's over `message`.
    pub fn verifies(&self, message: &[u8], signature: &str) -> bool {
        let (Ok(key), Some(signature)) = (VerifyingKey::from_bytes(&self.0), decode(signature))
        else {
            return false;
        };
        key.verify_strict(message, &Signature::from_bytes(&signature)).is_ok()
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes =
            decode(text).ok_or("a public key is 32 bytes in unpadded base64url (43 characters)")?;
        match VerifyingKey::from_bytes(&bytes) {
            Ok(key) if !key.is_weak() => Ok(Self(bytes)),
            _ => Err("this is not a usable Ed25519 public key"),
        }
    }
}

impl TryFrom<String> for PublicKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        BASE64URL_NOPAD.encode(&key.0)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&String::from(*self))
    }
}
