//! Logging in and out.

use std::collections::BTreeMap;

use super::{Attestation, Bearer, Claims, FactorKind, JwtOptions, SubjectKind};
use crate::{
    names::{Namespace, Subject},
    scope::{Role, Scope, Scopes},
    secret::SecretText,
    time::Time,
};

params! {
    /// Either `name` and `password`, or `token`.
    #[derive(Default)]
    pub struct AuthLogin {
        pub name: Option<Subject>,
        pub password: Option<SecretText>,
        pub token: Option<SecretText>,
        /// With a password: return the access token as a JWT.
        pub jwt: Option<JwtOptions>,
        /// Through the gateway only: exchange an issuer's JWT that maps to an agent for a `bearer`.
        pub attestation: Option<Attestation>,
        pub claims: Option<Claims>,
    }

    pub struct AuthAgent {
        pub agent: Subject,
        /// Unix seconds.
        pub ts: i64,
        pub nonce: String,
        pub signature: String,
        /// Through the gateway only. The signed text then ends in `|PUBLIC_KEY|BINARY_SHA256`.
        pub attestation: Option<Attestation>,
        pub claims: Option<Claims>,
    }

    pub struct AuthRefresh {
        pub refresh_token: SecretText,
        pub jwt: Option<JwtOptions>,
        pub claims: Option<Claims>,
    }

    pub struct AuthLogout {}
    pub struct AuthWhoami {}
}

replies! {
    pub struct LoggedInAs {
        pub subject: String,
        pub kind: SubjectKind,
        #[serde(flatten)]
        pub tokens: Option<TokenPair>,
        /// For an agent that logged in through the gateway.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub bearer: Option<Bearer>,
    }

    pub struct TokenPair {
        pub access_token: SecretText,
        pub refresh_token: SecretText,
        /// When the access token ends.
        pub expires_at: Time,
        /// Those that the login holds in any namespace.
        #[serde(default)]
        pub scopes: crate::scope::Scopes,
    }

    #[derive(PartialEq, Eq)]
    pub struct Membership {
        /// Null for a role that spans the vault.
        pub namespace: Option<Namespace>,
        pub role: Role,
    }

    pub struct Whoami {
        pub subject: String,
        pub kind: SubjectKind,
        pub memberships: Vec<Membership>,
        /// The effective scopes in each namespace.
        pub scopes: BTreeMap<Namespace, Scopes>,
        /// The scopes held across the vault.
        pub vault_scopes: Scopes,
        /// The kind of each second factor that is in force.
        #[serde(default)]
        pub factors: Vec<FactorKind>,
    }
}

impl Whoami {
    pub fn holds(&self, scope: Scope, namespace: &Namespace) -> bool {
        self.scopes.get(namespace).is_some_and(|scopes| scopes.contains(&scope))
    }
}
