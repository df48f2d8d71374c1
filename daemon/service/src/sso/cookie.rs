//! What a browser keeps for the daemon. Neither it nor the gateway can read or alter it.

use bursar_engine::{SealState, VaultState};
use bursar_keys::CookieKey;
use bursar_shared::{
    Result, api::UserCode, error::OrFail, names::Name, refusals, secret::SecretText, time::Time,
};
use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::state::Seal;

/// Browsers drop a cookie of over 4,096 bytes, name included.
const LONGEST: usize = 4_000;

#[derive(Serialize, Deserialize)]
pub enum Cookie {
    SigningIn(SigningIn),
    SignedIn(SignedIn),
}

#[derive(Serialize, Deserialize)]
pub struct SigningIn {
    pub issuer: Name,
    pub state: String,
    pub nonce: String,
    pub verifier: SecretText,
    /// Where the sign-in returns to is made from this alone, so it can lead nowhere else.
    pub user_code: Option<UserCode>,
    pub until: Time,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignedIn {
    pub issuer: Name,
    pub session: String,
    pub csrf: String,
    pub refresh_token: Option<SecretText>,
    /// From then on the issuer must vouch again.
    pub vouched_until: Time,
}

/// Each unseal has its own, so a seal signs every browser out.
fn key(memory: &VaultState<Seal>) -> Result<CookieKey> {
    let open = memory.seal.keys().zip(memory.seal.unseal_id());
    open.and_then(|(keys, unseal)| keys.cookie_key(unseal)).ok_or_else(refusals::sealed)
}

impl Cookie {
    pub fn close(&self, memory: &VaultState<Seal>) -> Result<SecretText> {
        let plain = Zeroizing::new(serde_json::to_vec(self).or_fail("encode the cookie")?);
        let text = BASE64URL_NOPAD.encode(&key(memory)?.encrypt(&plain)?);
        match self {
            // Without the token, a refresh takes a visit to the issuer.
            Self::SignedIn(signed_in)
                if text.len() > LONGEST && signed_in.refresh_token.is_some() =>
            {
                Self::SignedIn(SignedIn { refresh_token: None, ..signed_in.clone() }).close(memory)
            }
            _ => Ok(text.into()),
        }
    }

    pub fn open(text: &SecretText, memory: &VaultState<Seal>) -> Option<Self> {
        let stored = BASE64URL_NOPAD.decode(text.expose().as_bytes()).ok()?;
        serde_json::from_slice(&key(memory).ok()?.decrypt(&stored)?).ok()
    }
}
