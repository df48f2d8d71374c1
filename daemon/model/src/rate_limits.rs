//! The numbers behind the method table's rate limits: what uses up each allowance, and how fast it
//! comes back.

use std::time::Duration;

use bursar_shared::{Code, methods::RateLimit, rate::Rate};

/// The outcomes that use up an allowance.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Charged {
    /// A wrong credential, which for a password change is `forbidden`. A correct credential that
    /// has expired or was revoked does not count.
    Guesses,
    /// A code that matches nothing.
    Misses,
    Successes,
}

/// How a call's subject is found. Each subject has its own allowance within a uid or address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum LimitSubject {
    Nobody,
    /// The subject is the first of these parameters that is present.
    Parameter(&'static [&'static str]),
    Login,
}

/// Methods that have the same rule share its allowances.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LimitRule {
    /// Completes the message "too many ...".
    pub what: &'static str,
    pub counts: Charged,
    pub about: LimitSubject,
    pub per_subject: Rate,
    /// This refills faster than `per_subject`, so that one client stuck in a loop cannot drain it.
    pub per_source: Rate,
}

impl LimitSubject {
    pub fn is_token(self) -> bool {
        matches!(self, Self::Parameter(names) if names.contains(&"token"))
    }
}

impl Charged {
    /// `None` is a success.
    pub fn includes(self, outcome: Option<Code>) -> bool {
        match self {
            Self::Guesses => {
                matches!(outcome, Some(Code::Unauthorized | Code::InvalidShare | Code::Forbidden))
            }
            Self::Misses => outcome == Some(Code::NotFound),
            Self::Successes => outcome.is_none(),
        }
    }
}

const fn rate(burst: u32, refill_millis: u64) -> Rate {
    Rate { burst, refill: Duration::from_millis(refill_millis) }
}

const fn by_source(what: &'static str, counts: Charged, rate: Rate) -> LimitRule {
    LimitRule { what, counts, about: LimitSubject::Nobody, per_subject: rate, per_source: rate }
}

const LOGINS: LimitRule = LimitRule {
    what: "failed logins",
    counts: Charged::Guesses,
    about: LimitSubject::Parameter(&["name", "token"]),
    per_subject: rate(15, 30_000),
    per_source: rate(60, 5_000),
};
const REFRESHES: LimitRule = LimitRule {
    what: "failed refreshes",
    about: LimitSubject::Parameter(&["refresh_token"]),
    ..LOGINS
};
const SERVICE_LOGINS: LimitRule = LimitRule {
    what: "failed service logins",
    about: LimitSubject::Parameter(&["secret"]),
    ..LOGINS
};
const PASSWORD_CHANGES: LimitRule =
    LimitRule { what: "failed password changes", about: LimitSubject::Login, ..LOGINS };
/// This limit is higher, since the burst also bounds how many valid logins can share one commit.
const AGENT_LOGINS: LimitRule = LimitRule {
    what: "failed agent logins",
    counts: Charged::Guesses,
    about: LimitSubject::Parameter(&["agent"]),
    per_subject: rate(64, 5_000),
    per_source: rate(256, 500),
};
/// A share cannot be guessed, so this need only stop a flood, and never keeps a person waiting
/// long.
const SHARES: LimitRule = by_source("refused shares", Charged::Guesses, rate(60, 2_000));
const PASSPHRASES: LimitRule = by_source("wrong passphrases", Charged::Guesses, rate(10, 30_000));
const RECOVERIES: LimitRule = LimitRule { what: "refused recoveries", ..SHARES };
const MINTS: LimitRule = LimitRule {
    what: "new tokens",
    counts: Charged::Successes,
    about: LimitSubject::Login,
    per_subject: rate(300, 1_000),
    per_source: rate(1_200, 100),
};
const SERVICE_MINTS: LimitRule = LimitRule { about: SERVICE_LOGINS.about, ..MINTS };
const ENROLMENTS: LimitRule = by_source("new codes", Charged::Successes, rate(100, 6_000));
const DEVICE_PROOFS: LimitRule =
    by_source("refused device codes and proofs", Charged::Guesses, rate(60, 2_000));
const USER_CODES: LimitRule = LimitRule {
    what: "unknown codes",
    counts: Charged::Misses,
    about: LimitSubject::Login,
    ..LOGINS
};
/// Three codes in a million are right at any moment, so the allowance is small.
const FACTOR_PROOFS: LimitRule = LimitRule {
    what: "wrong second factors",
    about: LimitSubject::Login,
    per_subject: rate(8, 60_000),
    ..LOGINS
};
const REVOCATIONS: LimitRule = LimitRule { what: "refused revocations", ..SHARES };
const PASSWORDS_ANYWHERE: LimitRule = LimitRule {
    about: LimitSubject::Parameter(&["name"]),
    per_subject: rate(100, 10_000),
    ..LOGINS
};
const ENROLMENTS_ANYWHERE: LimitRule = by_source("new codes", Charged::Successes, rate(1_000, 600));

/// The rules that all remote callers share, since one person may have any number of addresses.
pub fn across_addresses(limit: RateLimit) -> &'static [LimitRule] {
    rules(limit).1
}

/// The rules for each uid or address.
pub fn per_source(limit: RateLimit) -> &'static [LimitRule] {
    rules(limit).0
}

fn rules(limit: RateLimit) -> (&'static [LimitRule], &'static [LimitRule]) {
    match limit {
        RateLimit::Unlimited => (&[], &[]),
        RateLimit::Logins => (&[LOGINS], &[PASSWORDS_ANYWHERE]),
        RateLimit::AgentLogins => (&[AGENT_LOGINS], &[]),
        RateLimit::ServiceLogins => (&[SERVICE_LOGINS, SERVICE_MINTS], &[]),
        RateLimit::Refreshes => (&[REFRESHES], &[]),
        RateLimit::PasswordChanges => (&[PASSWORD_CHANGES], &[]),
        RateLimit::Recoveries => (&[RECOVERIES], &[]),
        RateLimit::Revocations => (&[REVOCATIONS], &[]),
        RateLimit::Shares => (&[SHARES], &[]),
        RateLimit::Passphrases => (&[PASSPHRASES], &[]),
        RateLimit::NewTokens => (&[MINTS], &[]),
        RateLimit::NewEnrolments => (&[DEVICE_PROOFS, ENROLMENTS], &[ENROLMENTS_ANYWHERE]),
        RateLimit::NewSignOns => (&[ENROLMENTS], &[ENROLMENTS_ANYWHERE]),
        RateLimit::DevicePolls => (&[DEVICE_PROOFS], &[]),
        RateLimit::FactorProofs => (&[FACTOR_PROOFS], &[FACTOR_PROOFS]),
        RateLimit::UserCodes => (&[USER_CODES], &[]),
    }
}

#[cfg(test)]
mod tests {
    use bursar_shared::methods::{Access, MethodId};

    use super::*;

    #[test]
    fn every_method_that_carries_its_own_credential_limits_guesses() {
        let methods: Vec<_> =
            MethodId::ALL.iter().filter(|method| method.access() == Access::Credential).collect();
        assert!(methods.contains(&&MethodId::AuthLogin));
        for method in methods {
            assert!(
                per_source(method.rate_limit()).iter().any(|rule| rule.counts == Charged::Guesses),
                "{method}"
            );
        }
    }
}
