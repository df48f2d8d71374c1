//! The refusals that several parts of the daemon give, worded once so that no caller can tell them
//! apart.

use crate::{Code, Error, scope::Scope, time::Time};

pub fn sealed() -> Error {
    Code::Sealed
        .error("the vault is sealed")
        .hint("on-call staff open it with `bursar unseal`; try again then")
}

/// The same error is returned for an unknown key, a wrong password, a suspended agent and a use of
/// a decoy.
pub fn unauthorized() -> Error {
    Code::Unauthorized.error("these credentials are not accepted").hint(
        "check the name and the key, password or token; an account that is suspended is refused too, and an operator can see why in the audit log",
    )
}

pub fn not_logged_in() -> Error {
    Code::Unauthorized.error("this connection is not logged in").hint(
        "call auth.login or auth.agent first; through the gateway, send `Authorization: Bearer`",
    )
}

pub fn beyond_own(scope: Scope) -> Error {
    Code::InsufficientScope
        .error(format!("that would give out {scope}, which you do not hold there"))
        .hint("`bursar whoami` lists what you hold")
        .with(|details| details.scope = Some(scope))
}

pub fn revoked(why: &str) -> Error {
    Code::TokenRevoked.error(why).hint("log in again, or get a new token")
}

pub fn expired(end: Time) -> Error {
    Code::TokenExpired
        .error(format!("this token expired at {end}"))
        .hint("refresh it, or get a new one")
}
