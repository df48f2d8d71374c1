//! Agents' Ed25519 keys, and the texts that an agent signs to enrol and to log in.

use std::{fmt, str::FromStr};

use data_encoding::BASE64URL_NOPAD;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use zeroize::Zeroizing;

use crate::{
    Code, Result,
    api::{Attestation, AuthAgent, Claims, EnrollStart},
    error::OrFail,
    names::Subject,
    secret::SecretText,
    time::Time,
};

const PRIVATE_PREFIX: &str = "bsr_agentkey_";

/// An Ed25519 public key. On the wire it is unpadded base64url.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey([u8; 32]);

/// An agent's private key.
#[derive(Clone)]
pub struct PrivateKey(SigningKey);

fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    Zeroizing::new(BASE64URL_NOPAD.decode(text.as_bytes()).ok()?).as_slice().try_into().ok()
}

impl AuthAgent {
    fn signed_text(&self, vault_id: &str) -> String {
        let Self { agent, ts, nonce, attestation, .. } = self;
        let attested =
            attestation.as_ref().map(|own| format!("|{}|{}", own.public_key, own.binary_sha256));
        format!("bursar-agent-v1|{vault_id}|{agent}|{ts}|{nonce}{}", attested.unwrap_or_default())
    }
}

pub(crate) fn nonce() -> Result<String> {
    let mut nonce = [0; 18];
    getrandom::fill(&mut nonce).or_fail("get random bytes")?;
    Ok(BASE64URL_NOPAD.encode(&nonce))
}

impl EnrollStart {
    fn signed_text(&self, vault_id: &str) -> String {
        format!("bursar-enroll-v1|{vault_id}|{}|{}|{}", self.public_key, self.ts, self.nonce)
    }

    pub fn is_signed(&self, vault_id: &str) -> bool {
        self.public_key.verifies(self.signed_text(vault_id).as_bytes(), &self.signature)
    }
}

impl PublicKey {
    /// Takes the bytes on trust; [`Self::verifies`] still refuses every signature under a bad key.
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

    pub fn signed_login(&self, vault_id: &str, login: &AuthAgent) -> bool {
        self.verifies(login.signed_text(vault_id).as_bytes(), &login.signature)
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

impl PrivateKey {
    pub fn generate() -> Result<Self> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(seed.as_mut()).or_fail("get random bytes")?;
        Ok(Self::from_seed(&seed))
    }

    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// Reads what [`Self::to_text`] wrote.
    pub fn from_text(text: &SecretText) -> Result<Self> {
        let seed = text.expose().trim().strip_prefix(PRIVATE_PREFIX).and_then(decode);
        seed.map(|seed| Self::from_seed(&Zeroizing::new(seed))).ok_or_else(|| {
            Code::Failed
                .error(format!(
                    "this is not an agent key, which is one line that starts with {PRIVATE_PREFIX}"
                ))
                .hint("make one with `bursar agent keygen NAME`")
        })
    }

    pub fn to_text(&self) -> SecretText {
        format!("{PRIVATE_PREFIX}{}", BASE64URL_NOPAD.encode(self.0.as_bytes())).into()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// The signature over `message`, in unpadded base64url.
    pub fn sign(&self, message: &[u8]) -> String {
        BASE64URL_NOPAD.encode(&self.0.sign(message).to_bytes())
    }

    /// The parameters of `enroll.start`, with a fresh nonce and no suggestions.
    pub fn enrolment(&self, vault_id: &str, now: Time) -> Result<EnrollStart> {
        let unsigned = EnrollStart {
            public_key: self.public(),
            ts: now.seconds(),
            nonce: nonce()?,
            signature: String::new(),
            wanted_name: None,
            wanted_namespace: None,
            claims: None,
        };
        Ok(EnrollStart {
            signature: self.sign(unsigned.signed_text(vault_id).as_bytes()),
            ..unsigned
        })
    }

    /// The parameters of `auth.agent`, with a fresh nonce.
    pub fn login(
        &self,
        vault_id: &str,
        agent: Subject,
        now: Time,
        attestation: Option<Attestation>,
        claims: Option<Claims>,
    ) -> Result<AuthAgent> {
        let unsigned = AuthAgent {
            agent,
            ts: now.seconds(),
            nonce: nonce()?,
            signature: String::new(),
            attestation,
            claims,
        };
        Ok(AuthAgent {
            signature: self.sign(unsigned.signed_text(vault_id).as_bytes()),
            ..unsigned
        })
    }
}
