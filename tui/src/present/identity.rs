//! Formats operators, roles and tokens.

use std::time::Duration;

use bursar_shared::{
    api::{Membership, NamespaceInfo, OperatorInfo, TokenInfo},
    approval::Lifetime,
    names::join,
    scope::Scopes,
};

use super::{TimeFormatter, Tone};

pub fn role(Membership { namespace, role }: &Membership) -> String {
    namespace
        .as_ref()
        .map_or_else(|| format!("{role} across the vault"), |name| format!("{role} in {name}"))
}

pub fn roles(memberships: &[Membership]) -> String {
    if memberships.is_empty() { "no role".into() } else { join(memberships.iter().map(role), ", ") }
}

pub fn scopes(scopes: &Scopes) -> String {
    join(scopes.iter().map(|scope| scope.as_str()), " ")
}

pub fn operator_status(operator: &OperatorInfo) -> (String, Tone) {
    if operator.disabled { ("disabled".into(), Tone::Bad) } else { ("active".into(), Tone::Good) }
}

pub fn token_status(token: &TokenInfo, times: &TimeFormatter) -> (String, Tone) {
    match token.expires_at {
        _ if token.revoked_at.is_some() => ("revoked".into(), Tone::Bad),
        Some(end) if end <= times.now => ("expired".into(), Tone::Faint),
        _ if token.stopped_because.is_some() => ("stopped".into(), Tone::Faint),
        _ => ("active".into(), Tone::Good),
    }
}

pub fn ends(token: &TokenInfo, times: &TimeFormatter) -> String {
    token.expires_at.map_or_else(|| "never".into(), |end| times.age(end))
}

pub fn last_use(token: &TokenInfo, times: &TimeFormatter) -> String {
    token.last_used_at.map_or_else(|| "never".into(), |last| times.age(last))
}

/// A time in the largest unit that gives it exactly, so that it can be typed back.
pub fn exact_time(seconds: u64) -> String {
    Lifetime::For(Duration::from_secs(seconds)).to_string()
}

pub fn grant_times(namespace: &NamespaceInfo) -> String {
    format!(
        "{}, at most {}",
        exact_time(namespace.default_ttl_seconds),
        exact_time(namespace.max_ttl_seconds)
    )
}

pub fn person_status(person: &bursar_shared::api::PersonInfo) -> (String, Tone) {
    match (person.disabled_everywhere, person.disabled_here) {
        (true, _) => ("disabled".into(), Tone::Bad),
        (_, true) => ("disabled here".into(), Tone::Bad),
        _ => ("active".into(), Tone::Good),
    }
}
