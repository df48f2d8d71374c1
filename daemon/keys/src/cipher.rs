//! AES-256-GCM and HMAC-SHA-256, each bound to a list of context parts.

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use bursar_shared::{Code, Result};
use hmac::{Hmac, Mac as _};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::random;

const NONCE_BYTES: usize = 12;
/// How much longer a ciphertext is than its plaintext.
pub const OVERHEAD: usize = NONCE_BYTES + 16;

/// Prefixes each part with its length, so that no two lists give the same bytes.
fn associated(context: &[&[u8]]) -> Vec<u8> {
    let mut data = Vec::with_capacity(128);
    for part in context {
        data.extend((part.len() as u32).to_be_bytes());
        data.extend_from_slice(part);
    }
    data
}

/// Returns a random nonce, followed by the ciphertext and its tag.
pub fn encrypt(key: &[u8; 32], context: &[&[u8]], plaintext: &[u8]) -> Result<Vec<u8>> {
    let nonce = random::bytes::<NONCE_BYTES>()?;
    let payload = Payload { msg: plaintext, aad: &associated(context) };
    let sealed = Aes256Gcm::new(key.into()).encrypt(&nonce.into(), payload);
    Ok([&nonce[..], &sealed.map_err(|_| Code::Internal.error("encryption failed"))?].concat())
}

/// `None` if the key, the context or any byte differs from when it was encrypted.
pub fn decrypt(key: &[u8; 32], context: &[&[u8]], stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, ciphertext) = stored.split_first_chunk::<NONCE_BYTES>()?;
    let payload = Payload { msg: ciphertext, aad: &associated(context) };
    Aes256Gcm::new(key.into()).decrypt(nonce.into(), payload).ok().map(Zeroizing::new)
}

/// An HMAC that is being computed.
#[derive(Clone)]
pub struct Mac(Hmac<Sha256>);

impl Mac {
    /// `purpose` stops a tag that was made for one use from being valid for another.
    pub fn new(key: &[u8; 32], purpose: &str) -> Self {
        // HMAC pads a short key with zeros; doing so here makes the call infallible.
        let mut block = Zeroizing::new([0; 64]);
        block[..32].copy_from_slice(key);
        Self(Hmac::new((&*block).into())).part(purpose.as_bytes())
    }

    pub fn part(mut self, bytes: &[u8]) -> Self {
        self.0.update(&(bytes.len() as u32).to_be_bytes());
        self.0.update(bytes);
        self
    }

    pub fn tag(self) -> [u8; 32] {
        self.0.finalize().into_bytes().into()
    }

    /// Compares in constant time.
    pub fn matches(self, tag: &[u8]) -> bool {
        self.0.verify_slice(tag).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ciphertext_opens_only_with_its_key_its_context_and_every_byte() {
        let stored = encrypt(&[1; 32], &[b"ab", b"c"], b"value").unwrap();
        assert_eq!(stored.len(), 5 + OVERHEAD);
        assert_eq!(*decrypt(&[1; 32], &[b"ab", b"c"], &stored).unwrap(), b"value");
        assert!(decrypt(&[2; 32], &[b"ab", b"c"], &stored).is_none());
        assert!(decrypt(&[1; 32], &[b"a", b"bc"], &stored).is_none());
        for index in 0..stored.len() {
            let mut flipped = stored.clone();
            flipped[index] ^= 1;
            assert!(decrypt(&[1; 32], &[b"ab", b"c"], &flipped).is_none());
            assert!(decrypt(&[1; 32], &[b"ab", b"c"], &stored[..index]).is_none());
        }
    }
}
