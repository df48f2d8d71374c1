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
        /// The agent's own word for what it runs.
        pub binary_sha256: BinaryHash,
        /// Left out, an hour. At most 24 hours.
        pub ttl_seconds: Option<NonZeroU32>,
    }

    pub struct AuthRevoke {
        /// The whole token: holding it is the authority to end it.
        pub token: SecretText,
    }

    pub struct TokenIntrospect {
        pub token: SecretText,
    }

    pub struct SsoStart {
        /// What the person is shown as the device's name.
        pub device_name: Claim,
        /// The most that the login may hold. Left out, all that the person's roles give.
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
        /// What it holds in that namespace at this moment.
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
