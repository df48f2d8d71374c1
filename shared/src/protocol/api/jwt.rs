//! Tokens as signed JWTs, and the keys that verify them.

use std::num::NonZeroU32;

use crate::{names::Audience, time::Time};

keywords! {
    #[derive(Default)]
    pub enum JwtAlgorithm {
        #[default]
        EdDsa = "EdDSA",
        Rs256 = "RS256",
    }
}

params! {
    /// Asks for an access or project token as a JWT.
    pub struct JwtOptions {
        #[serde(default)]
        pub algorithm: JwtAlgorithm,
        /// Defaults to this vault, which accepts no other audience.
        pub audience: Option<Audience>,
        /// Shortens the token's usual lifetime. It cannot extend it.
        pub ttl_seconds: Option<NonZeroU32>,
    }

    pub struct JwtKeys {}

    pub struct JwtRotate {
        /// Stop publishing the earlier keys at once, which breaks every JWT that they signed.
        #[serde(default)]
        pub withdraw: bool,
    }
}

replies! {
    /// A JWK Set, as in RFC 7517.
    pub struct Jwks {
        /// The `iss` of this vault's JWTs, and the `aud` of those that it accepts.
        pub issuer: String,
        pub keys: Vec<Jwk>,
    }

    pub struct Jwk {
        pub kid: String,
        pub alg: JwtAlgorithm,
        #[serde(rename = "use")]
        pub usage: String,
        #[serde(flatten)]
        pub public: JwkPublic,
        /// Only on a retired key: when it leaves the set.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub published_until: Option<Time>,
    }

    /// The numbers are unpadded base64url.
    #[serde(tag = "kty")]
    pub enum JwkPublic {
        #[serde(rename = "OKP")]
        Edwards { crv: String, x: String },
        #[serde(rename = "RSA")]
        Rsa { n: String, e: String },
    }
}

impl JwkPublic {
    /// The only algorithm that the key is used with.
    pub const fn algorithm(&self) -> JwtAlgorithm {
        match self {
            Self::Edwards { .. } => JwtAlgorithm::EdDsa,
            Self::Rsa { .. } => JwtAlgorithm::Rs256,
        }
    }
}
