//! Tokens, and the services and projects that they are issued for.

use super::{Claims, JwtOptions};
use crate::{
    names::{GrantId, Namespace, Note, Project, SecretPath, Subject, TokenId},
    scope::Scopes,
    secret::SecretText,
    time::Time,
};

params! {
    /// Makes an API key.
    pub struct TokenCreate {
        pub label: Note,
        pub scopes: Scopes,
        /// Defaults to 90 days.
        pub ttl_seconds: Option<u64>,
        /// Make a key that never expires.
        #[serde(default)]
        pub no_expiry: bool,
    }

    #[derive(Default)]
    pub struct TokenList {
        /// Defaults to all but access and refresh tokens.
        pub kind: Option<TokenKind>,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct TokenRevoke {
        pub id: TokenId,
    }

    pub struct ServiceAdd {
        pub name: Subject,
        pub scopes: Scopes,
    }

    #[derive(Default)]
    pub struct ServiceList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct ServiceRotate {
        pub name: Subject,
        /// How long the earlier secrets go on working. Defaults to an hour.
        pub overlap_seconds: Option<u64>,
    }

    pub struct ServiceRemove {
        pub name: Subject,
    }

    pub struct AuthService {
        /// If given, the secret must be this service's.
        pub name: Option<Subject>,
        pub secret: SecretText,
        /// Defaults to all of the service's.
        pub scopes: Option<Scopes>,
        pub jwt: Option<JwtOptions>,
        pub claims: Option<Claims>,
    }

    pub struct ProjectDiscover {
        pub project: Project,
        pub paths: Vec<SecretPath>,
        pub reason: Option<Note>,
        pub jwt: Option<JwtOptions>,
    }

    pub struct ProjectRevoke {
        pub project: Project,
        /// Defaults to every agent.
        pub agent: Option<Subject>,
    }
}

keywords! {
    pub enum TokenKind {
        Access = "access",
        Refresh = "refresh",
        ApiKey = "api_key",
        ServiceSecret = "service_secret",
        Project = "project",
    }
}

impl TokenKind {
    /// How a token of this kind starts, so that scanners can find one.
    pub const fn prefix(self) -> &'static str {
        match self {
            Self::Access => "bsr_at_",
            Self::Refresh => "bsr_rt_",
            Self::ApiKey => "bsr_key_",
            Self::ServiceSecret => "bsr_cs_",
            Self::Project => "bsr_pt_",
        }
    }
}

replies! {
    pub struct TokenInfo {
        pub id: TokenId,
        pub kind: TokenKind,
        /// The operator, service or agent that it acts for.
        pub subject: String,
        pub label: String,
        /// Null for an operator's own tokens.
        pub namespace: Option<Namespace>,
        pub scopes: Scopes,
        /// The paths that a project token is limited to.
        pub paths: Vec<SecretPath>,
        pub created_at: Time,
        pub expires_at: Option<Time>,
        /// When it was last presented, to the minute.
        pub last_used_at: Option<Time>,
        pub revoked_at: Option<Time>,
        /// In a list: why the token does not work although it has not expired or been revoked.
        pub stopped_because: Option<String>,
    }

    /// A new token. This is the only time that it is shown.
    pub struct Issued {
        pub token: SecretText,
        #[serde(flatten)]
        pub info: TokenInfo,
    }

    pub struct ServiceInfo {
        pub name: Subject,
        pub scopes: Scopes,
        pub created_at: Time,
        pub created_by: String,
    }

    pub struct Revoked {
        pub grants: Vec<GrantId>,
        pub tokens: Vec<TokenId>,
    }
}

paged!(ServiceList, TokenList);
