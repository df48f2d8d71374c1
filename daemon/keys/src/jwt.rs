//! Making key pairs, and signing and verifying JWTs with them. No I/O and no clock.

use aws_lc_rs::{
    encoding::AsDer,
    rsa::{self, KeySize, PublicKeyComponents},
    signature::{ECDSA_P521_SHA512_FIXED, Ed25519KeyPair, KeyPair as _, UnparsedPublicKey},
};
use bursar_shared::{
    Code, Result,
    api::{JwkPublic, JwtAlgorithm, Membership, SubjectKind},
    names::{Namespace, Project, TokenId},
    secret::{SecretBytes, SecretText},
    time::Time,
};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, errors::ErrorKind};
use serde::{Deserialize, Serialize};

/// A JWT's claims.
#[derive(Serialize, Deserialize)]
pub struct JwtPayload {
    pub iss: String,
    pub sub: String,
    pub aud: String,
    pub iat: i64,
    pub exp: i64,
    pub jti: TokenId,
    pub scope: String,
    pub namespace: Option<Namespace>,
    pub kind: SubjectKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub project: Option<Project>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<Membership>,
}

/// Why a JWT is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JwtRejection {
    /// This includes `alg: none`, which the header parser does not know as an algorithm.
    Malformed,
    UnknownKey,
    Algorithm,
    Signature,
    Issuer,
    Audience,
    Expired(Time),
}

impl JwtRejection {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::UnknownKey => "unknown_key",
            Self::Algorithm => "wrong_algorithm",
            Self::Signature => "bad_signature",
            Self::Issuer => "wrong_issuer",
            Self::Audience => "wrong_audience",
            Self::Expired(_) => "expired",
        }
    }
}

pub struct KeyPair {
    pub public: JwkPublic,
    /// DER, as jsonwebtoken takes it: PKCS #8 for Ed25519, PKCS #1 for RSA.
    pub private: SecretBytes,
}

impl KeyPair {
    /// An RSA key can take a second, so keep this off the writer and the async runtime.
    pub fn generate(algorithm: JwtAlgorithm) -> Result<Self> {
        let made = match algorithm {
            JwtAlgorithm::EdDsa => Self::ed25519(),
            JwtAlgorithm::Rs256 => Self::rsa(),
        };
        made.ok_or_else(|| Code::Internal.error(format!("cannot make a key for {algorithm}")))
    }

    fn ed25519() -> Option<Self> {
        let pair = Ed25519KeyPair::generate().ok()?;
        let x = BASE64URL_NOPAD.encode(pair.public_key().as_ref());
        Some(Self {
            public: JwkPublic::Edwards { crv: "Ed25519".into(), x },
            private: pair.to_pkcs8v1().ok()?.as_ref().to_vec().into(),
        })
    }

    fn rsa() -> Option<Self> {
        let pair = rsa::KeyPair::generate(KeySize::Rsa2048).ok()?;
        let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
        let document = pair.as_der().ok()?;
        let wrapper = pkcs8::PrivateKeyInfoRef::try_from(document.as_ref()).ok()?;
        Some(Self {
            public: JwkPublic::Rsa { n: BASE64URL_NOPAD.encode(&n), e: BASE64URL_NOPAD.encode(&e) },
            private: wrapper.private_key.as_bytes().to_vec().into(),
        })
    }

    pub fn sign(&self, kid: &str, payload: &JwtPayload) -> Result<SecretText> {
        let key = match self.public {
            JwkPublic::Edwards { .. } => EncodingKey::from_ed_der(self.private.expose()),
            JwkPublic::Rsa { .. } => EncodingKey::from_rsa_der(self.private.expose()),
        };
        let header = Header { kid: Some(kid.into()), ..Header::new(algorithm_of(&self.public)) };
        jsonwebtoken::encode(&header, payload, &key)
            .map(SecretText::from)
            .map_err(|_| Code::Internal.error(format!("cannot sign with the key {kid}")))
    }
}

fn algorithm_of(key: &JwkPublic) -> Algorithm {
    match key.algorithm() {
        JwtAlgorithm::EdDsa => Algorithm::EdDSA,
        JwtAlgorithm::Rs256 => Algorithm::RS256,
    }
}

/// The id of the key that a JWT names. No other field of its header is used to find a key.
pub fn kid_of(text: &SecretText) -> Result<String, JwtRejection> {
    jsonwebtoken::decode_header(text.expose())
        .ok()
        .and_then(|header| header.kid)
        .ok_or(JwtRejection::Malformed)
}

/// Checks an ES512 signature, which the JWT library lacks. `point` is the key's x and y.
pub fn is_signed_on_p521(point: [&[u8]; 2], message: &[u8], signature: &[u8]) -> bool {
    const COORDINATE_BYTES: usize = 66;
    // Some issuers leave out a coordinate's leading zeros.
    let [x, y] = point
        .map(|part| [&vec![0; COORDINATE_BYTES.saturating_sub(part.len())][..], part].concat());
    UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, [vec![4], x, y].concat())
        .verify(message, signature)
        .is_ok()
}

/// Verifies a JWT whose issuer and audience are both `vault`, and returns its `jti`. The key
/// decides the algorithm, never the header.
pub fn verify(
    text: &SecretText,
    key: &JwkPublic,
    vault: &str,
    now: Time,
) -> Result<TokenId, JwtRejection> {
    let mut rules = Validation::new(algorithm_of(key));
    rules.set_issuer(&[vault]);
    rules.set_audience(&[vault]);
    // The library would read the system's clock, and allow a minute's grace.
    rules.validate_exp = false;
    let key = match key {
        JwkPublic::Edwards { x, .. } => DecodingKey::from_ed_components(x),
        JwkPublic::Rsa { n, e } => DecodingKey::from_rsa_components(n, e),
    };
    let decoded =
        key.and_then(|key| jsonwebtoken::decode::<JwtPayload>(text.expose(), &key, &rules));
    let JwtPayload { jti, exp, .. } = decoded
        .map_err(|error| match error.kind() {
            ErrorKind::InvalidAlgorithm => JwtRejection::Algorithm,
            ErrorKind::InvalidSignature => JwtRejection::Signature,
            ErrorKind::InvalidIssuer => JwtRejection::Issuer,
            ErrorKind::InvalidAudience => JwtRejection::Audience,
            _ => JwtRejection::Malformed,
        })?
        .claims;
    let end = Time::from_seconds(exp);
    if now < end { Ok(jti) } else { Err(JwtRejection::Expired(end)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VAULT: &str = "urn:bursar:1";

    fn payload(iss: &str, aud: &str) -> JwtPayload {
        let claims = serde_json::json!({
            "iss": iss, "sub": "ci", "aud": aud, "iat": 0, "exp": 900, "jti": "t1", "scope": "",
            "kind": "service",
        });
        serde_json::from_value(claims).unwrap()
    }

    #[test]
    fn a_jwt_needs_the_right_key_issuer_audience_and_time() {
        for &algorithm in JwtAlgorithm::ALL {
            let [own, other] = [(); 2].map(|()| KeyPair::generate(algorithm).unwrap());
            let end = Time::from_seconds(900);
            for (signer, iss, aud, millis, expected) in [
                (&own, VAULT, VAULT, 899_999, Ok("t1".parse().unwrap())),
                (&own, VAULT, VAULT, 900_000, Err(JwtRejection::Expired(end))),
                (&own, VAULT, "billing", 0, Err(JwtRejection::Audience)),
                (&own, "urn:bursar:2", VAULT, 0, Err(JwtRejection::Issuer)),
                (&other, VAULT, VAULT, 0, Err(JwtRejection::Signature)),
            ] {
                let jwt = signer.sign("k", &payload(iss, aud)).unwrap();
                let verdict = verify(&jwt, &own.public, VAULT, Time::from_millis(millis));
                assert_eq!(verdict, expected, "{algorithm}");
            }
        }
    }
}
