//! Agents' Ed25519 keys, and the texts that an agent signs to enrol and to log in.

use data_encoding::BASE64URL_NOPAD;
use ed25519_dalek::{Signer, SigningKey};
use zeroize::Zeroizing;

pub use crate::protocol::public_key::PublicKey;
use crate::{
    Code, Result,
    api::{Attestation, AuthAgent, Claims, EnrollStart},
    error::OrFail,
    names::Subject,
    protocol::public_key::decode,
    secret::SecretText,
    time::Time,
};

const PRIVATE_PREFIX: &str = "bsr_agentkey_";

/// An agent's private key.
#[derive(Clone)]
pub struct PrivateKey(SigningKey);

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
    pub fn signed_login(&self, vault_id: &str, login: &AuthAgent) -> bool {
        self.verifies(login.signed_text(vault_id).as_bytes(), &login.signature)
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
        PublicKey::from_bytes(self.0.verifying_key().to_bytes())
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
