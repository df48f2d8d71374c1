//! What a caller on another machine needs: a token in place of a connection, and single sign-on.

use std::num::NonZeroU32;

use super::{BinaryHash, Claims, SubjectKind, TokenKind, UserCode};
use crate::{
    names::{Claim, Namespace, TokenId},
    protocol::public_key::PublicKey,
    scope::Scopes,
    secret::SecretText,
    time::Time,
};

params! {
    /// Registers the key with which a remote agent will sign each request.
    pub struct Attestation {
        pub public_key: PublicKey,
        /// The hash of the executable that the agent claims to run.
        pub binary_sha256: BinaryHash,
        /// Defaults to an hour. At most 24 hours.
        pub ttl_seconds: Option<NonZeroU32>,
    }

    pub struct AuthRevoke {
        /// The whole token. Anyone who holds a token may revoke it.
        pub token: SecretText,
    }

    pub struct TokenIntrospect {
        pub token: SecretText,
    }

    pub struct SsoStart {
        /// What the person is shown as the device's name.
        pub device_name: Claim,
        /// The most scopes that the login may hold. Defaults to all that the person's roles give.
        pub scopes: Option<Scopes>,
        pub claims: Option<Claims>,
    }

    pub struct SsoPoll {
        pub device_code: SecretText,
        pub claims: Option<Claims>,
    }
}

replies! {
    /// What an agent sends through the gateway as `Authorization: Bearer`.
    pub struct Bearer {
        pub token: SecretText,
        pub id: TokenId,
        pub expires_at: Time,
    }

    pub struct Introspection {
        pub active: bool,
        /// Only for an active token.
        #[serde(flatten)]
        pub token: Option<ActiveToken>,
    }

    pub struct ActiveToken {
        pub id: TokenId,
        pub kind: TokenKind,
        pub subject: String,
        pub subject_kind: SubjectKind,
        pub namespace: Namespace,
        /// The scopes that the token currently holds in that namespace.
        pub scopes: Scopes,
        pub created_at: Time,
        pub expires_at: Option<Time>,
    }

    /// The device authorization response of RFC 8628.
    pub struct SsoCodes {
        pub device_code: SecretText,
        pub user_code: UserCode,
        pub verification_uri: String,
        pub verification_uri_complete: String,
        /// Seconds.
        pub expires_in: u64,
        /// The seconds to leave between polls.
        pub interval: u64,
    }
}
