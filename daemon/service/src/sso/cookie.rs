//! The encrypted cookie of a sign-in. Neither the browser nor the gateway can read or alter it.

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
    /// The redirect after the sign-in is built from this alone, so it cannot lead to another site.
    pub user_code: Option<UserCode>,
    pub until: Time,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignedIn {
    pub issuer: Name,
    pub session: String,
    pub csrf: String,
    pub refresh_token: Option<SecretText>,
    /// After this time, the sign-in must be refreshed with the issuer.
    pub vouched_until: Time,
}

/// Each unseal has its own cookie key, so a seal signs every browser out.
fn key(state: &VaultState<Seal>) -> Result<CookieKey> {
    let open = state.seal.keys().zip(state.seal.unseal_id());
    open.and_then(|(keys, unseal)| keys.cookie_key(unseal)).ok_or_else(refusals::sealed)
}

impl Cookie {
    pub fn close(&self, state: &VaultState<Seal>) -> Result<SecretText> {
        let plain = Zeroizing::new(serde_json::to_vec(self).or_fail("encode the cookie")?);
        let text = BASE64URL_NOPAD.encode(&key(state)?.encrypt(&plain)?);
        match self {
            // Drop the refresh token to fit. A refresh then redirects the browser to the issuer.
            Self::SignedIn(signed_in)
                if text.len() > LONGEST && signed_in.refresh_token.is_some() =>
            {
                Self::SignedIn(SignedIn { refresh_token: None, ..signed_in.clone() }).close(state)
            }
            _ => Ok(text.into()),
        }
    }

    pub fn open(text: &SecretText, state: &VaultState<Seal>) -> Option<Self> {
        let stored = BASE64URL_NOPAD.decode(text.expose().as_bytes()).ok()?;
        serde_json::from_slice(&key(state).ok()?.decrypt(&stored)?).ok()
    }
}
