//! The one error type: a stable code, what failed, and what to do next.

use std::{fmt, ops, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    names::{GrantId, Namespace, SecretPath},
    scope::Scope,
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

keywords! {
    /// What a program branches on. Codes never change their meaning.
    pub enum Code {
        ParseError = "parse_error",
        InvalidRequest = "invalid_request",
        MethodNotFound = "method_not_found",
        InvalidParams = "invalid_params",
        Internal = "internal",
        Sealed = "sealed",
        Uninitialized = "uninitialized",
        Unauthorized = "unauthorized",
        Forbidden = "forbidden",
        InsufficientScope = "insufficient_scope",
        NamespaceAccessDenied = "namespace_access_denied",
        TokenExpired = "token_expired",
        TokenRevoked = "token_revoked",
        PendingApproval = "pending_approval",
        AccessDenied = "access_denied",
        AuthorizationPending = "authorization_pending",
        SlowDown = "slow_down",
        ExpiredToken = "expired_token",
        BinaryNotAllowed = "binary_not_allowed",
        BinaryDisabled = "binary_disabled",
        AttestationRequired = "attestation_required",
        InvalidShare = "invalid_share",
        NotFound = "not_found",
        Conflict = "conflict",
        RateLimited = "rate_limited",
        TooLarge = "too_large",
        StorageUnavailable = "storage_unavailable",
        IssuerUnavailable = "issuer_unavailable",
        Tampered = "tampered",
        FrameTimeout = "frame_timeout",
        /// Made by clients: the daemon did not answer.
        Unreachable = "unreachable",
        /// Made by clients: something failed on this side of the socket.
        Failed = "failed",
        /// Made by clients: the command was not complete or not consistent.
        Usage = "usage",
        /// The call widens access, and the operator has not proved a second factor.
        FactorRequired = "factor_required",
    }
}

impl Code {
    /// The JSON-RPC `code`. All of Bursar's own errors share one; `data.code` tells them apart.
    pub const fn number(self) -> i32 {
        match self {
            Self::ParseError => -32_700,
            Self::InvalidRequest => -32_600,
            Self::MethodNotFound => -32_601,
            Self::InvalidParams => -32_602,
            Self::Internal => -32_603,
            _ => -32_000,
        }
    }

    /// Whether the same call may succeed later with no change by the caller.
    pub const fn retryable(self) -> bool {
        matches!(
            self,
            Self::Sealed
                | Self::Uninitialized
                | Self::PendingApproval
                | Self::AuthorizationPending
                | Self::SlowDown
                | Self::RateLimited
                | Self::StorageUnavailable
                | Self::IssuerUnavailable
                | Self::Unreachable
        )
    }

    /// Whether the caller was told no, as opposed to something having gone wrong.
    pub const fn is_refusal(self) -> bool {
        matches!(
            self,
            Self::Unauthorized
                | Self::Forbidden
                | Self::InsufficientScope
                | Self::NamespaceAccessDenied
                | Self::TokenExpired
                | Self::TokenRevoked
                | Self::AccessDenied
                | Self::ExpiredToken
                | Self::BinaryNotAllowed
                | Self::BinaryDisabled
                | Self::AttestationRequired
                | Self::FactorRequired
                | Self::InvalidShare
                | Self::Tampered
        )
    }

    /// Whether a route, host or key is not granted or not defined, while the login itself is good.
    pub const fn is_withdrawal(self) -> bool {
        matches!(
            self,
            Self::AccessDenied | Self::PendingApproval | Self::Forbidden | Self::NotFound
        )
    }

    pub fn error(self, message: impl Into<String>) -> Error {
        Error(Box::new(Failure {
            code: self,
            message: message.into(),
            hint: None,
            request_id: None,
            details: Details::default(),
        }))
    }
}

/// Facts that a program may need in order to act on an error.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant_id: Option<GrantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<Namespace>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub paths: Vec<SecretPath>,
    /// An operator's reason for a denial, or one word for why a share was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<Scope>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after_seconds: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factor: Option<FactorChallenge>,
    /// The keys that lead to the part of a set-up that was refused.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<String>,
}

/// How to answer `factor_required`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FactorChallenge {
    pub has_totp: bool,
    /// The account's SSH keys. Any of them may sign `statement`.
    pub public_keys: Vec<String>,
    pub statement: Option<String>,
}

/// What an [`Error`] holds.
#[derive(Debug, Clone, PartialEq)]
pub struct Failure {
    pub code: Code,
    pub message: String,
    pub hint: Option<String>,
    pub request_id: Option<String>,
    pub details: Details,
}

/// Serialises as a JSON-RPC error object.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "Wire", into = "Wire")]
pub struct Error(Box<Failure>);

impl Error {
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    pub fn with(mut self, fill: impl FnOnce(&mut Details)) -> Self {
        fill(&mut self.details);
        self
    }

    pub fn retry_after(self, wait: Duration) -> Self {
        let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
        self.with(|details| details.retry_after_seconds = Some(seconds))
    }

    /// Says where the failure happened: in which file, or during which step.
    pub fn within(mut self, place: impl fmt::Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }

    /// The message and the hint on one line.
    pub fn in_words(&self) -> String {
        let hint = self.hint.as_ref().map(|hint| format!("; {hint}"));
        format!("{}{}", self.message, hint.unwrap_or_default())
    }

    pub fn too_large(what: &str, limit: usize, unit: &str) -> Self {
        Code::TooLarge
            .error(format!("{what} is over the limit of {limit} {unit}"))
            .with(|details| details.limit = Some(limit))
    }
}

impl ops::Deref for Error {
    type Target = Failure;

    fn deref(&self) -> &Failure {
        &self.0
    }
}

impl ops::DerefMut for Error {
    fn deref_mut(&mut self) -> &mut Failure {
        &mut self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Turns another library's error into one that says what was being done.
pub trait OrFail<T> {
    fn or_fail(self, doing: impl fmt::Display) -> Result<T>;
}

impl<T, E: fmt::Display> OrFail<T> for Result<T, E> {
    fn or_fail(self, doing: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| Code::Failed.error(format!("cannot {doing}: {cause}")))
    }
}

#[derive(Serialize, Deserialize)]
struct Wire {
    code: i32,
    message: String,
    data: WireData,
}

#[derive(Serialize, Deserialize)]
struct WireData {
    code: String,
    retryable: bool,
    request_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    details: Option<Details>,
}

impl From<Error> for Wire {
    fn from(error: Error) -> Self {
        let Failure { code, message, hint, request_id, details } = *error.0;
        let details = Some(details).filter(|details| *details != Details::default());
        let data = WireData {
            code: code.to_string(),
            retryable: code.retryable(),
            request_id,
            hint,
            details,
        };
        Self { code: code.number(), message, data }
    }
}

impl From<Wire> for Error {
    fn from(Wire { message, data, .. }: Wire) -> Self {
        Self(Box::new(Failure {
            // A later daemon may know more codes than this client does.
            code: data.code.parse().unwrap_or(Code::Failed),
            message,
            hint: data.hint,
            request_id: data.request_id,
            details: data.details.unwrap_or_default(),
        }))
    }
}
