//! Which methods are limited, what uses up their allowance, and how fast it comes back.

use std::time::Duration;

use bursar_shared::{Code, methods::MethodId};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rate {
    pub burst: u32,
    /// How long one call takes to be earned back.
    pub refill: Duration,
}

/// The outcomes that use up an allowance.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Counts {
    /// A wrong credential, which for a password change is `forbidden`. One that is right but has ended was no guess.
    Guesses,
    /// A code that matches nothing.
    Misses,
    Successes,
}

/// What a call is about, within its uid or address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum About {
    Nobody,
    /// The first of these parameters that is there.
    Parameter(&'static [&'static str]),
    Login,
}

/// Methods that have the same rule share its allowances.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rule {
    /// Finishes "too many ...".
    pub what: &'static str,
    pub counts: Counts,
    pub about: About,
    pub per_subject: Rate,
    /// It refills faster than a subject's, so that one client stuck in a loop cannot drain it.
    pub per_source: Rate,
}

impl About {
    pub fn is_token(self) -> bool {
        matches!(self, Self::Parameter(names) if names.contains(&"token"))
    }
}

impl Counts {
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

const fn by_source(what: &'static str, counts: Counts, rate: Rate) -> Rule {
    Rule { what, counts, about: About::Nobody, per_subject: rate, per_source: rate }
}

const LOGINS: Rule = Rule {
    what: "failed logins",
    counts: Counts::Guesses,
    about: About::Parameter(&["name", "token"]),
    per_subject: rate(15, 30_000),
    per_source: rate(60, 5_000),
};
const REFRESHES: Rule =
    Rule { what: "failed refreshes", about: About::Parameter(&["refresh_token"]), ..LOGINS };
const SERVICE_LOGINS: Rule =
    Rule { what: "failed service logins", about: About::Parameter(&["secret"]), ..LOGINS };
const PASSWORD_CHANGES: Rule =
    Rule { what: "failed password changes", about: About::Login, ..LOGINS };
/// Wider, since the burst is also how many good logins can share one commit.
const AGENT_LOGINS: Rule = Rule {
    what: "failed agent logins",
    counts: Counts::Guesses,
    about: About::Parameter(&["agent"]),
    per_subject: rate(64, 5_000),
    per_source: rate(256, 500),
};
/// A share cannot be guessed, so this need only stop a flood, and never keeps a person waiting long.
const SHARES: Rule = by_source("refused shares", Counts::Guesses, rate(60, 2_000));
const PASSPHRASES: Rule = by_source("wrong passphrases", Counts::Guesses, rate(10, 30_000));
const RECOVERIES: Rule = Rule { what: "refused recoveries", ..SHARES };
const MINTS: Rule = Rule {
    what: "new tokens",
    counts: Counts::Successes,
    about: About::Login,
    per_subject: rate(300, 1_000),
    per_source: rate(1_200, 100),
};
const SERVICE_MINTS: Rule = Rule { about: SERVICE_LOGINS.about, ..MINTS };
const ENROLMENTS: Rule = by_source("new codes", Counts::Successes, rate(100, 6_000));
const DEVICE_PROOFS: Rule =
    by_source("refused device codes and proofs", Counts::Guesses, rate(60, 2_000));
const USER_CODES: Rule =
    Rule { what: "unknown codes", counts: Counts::Misses, about: About::Login, ..LOGINS };
const REVOCATIONS: Rule = Rule { what: "refused revocations", ..SHARES };
const PASSWORDS_ANYWHERE: Rule =
    Rule { about: About::Parameter(&["name"]), per_subject: rate(100, 10_000), ..LOGINS };
const ENROLMENTS_ANYWHERE: Rule = by_source("new codes", Counts::Successes, rate(1_000, 600));

/// What all remote callers share, since one person may have any number of addresses.
pub fn across_addresses(method: MethodId) -> &'static [Rule] {
    match method {
        MethodId::AuthLogin => &[PASSWORDS_ANYWHERE],
        MethodId::EnrollStart | MethodId::SsoStart => &[ENROLMENTS_ANYWHERE],
        _ => &[],
    }
}

pub fn of(method: MethodId) -> &'static [Rule] {
    use MethodId::*;
    match method {
        AuthLogin => &[LOGINS],
        AuthRefresh => &[REFRESHES],
        AuthAgent => &[AGENT_LOGINS],
        SysUnseal | ShareCheck | RekeyGive | PassphraseRemove => &[SHARES],
        SysUnsealPassphrase | PassphraseSet => &[PASSPHRASES],
        AuthService => &[SERVICE_LOGINS, SERVICE_MINTS],
        AuthChangePassword => &[PASSWORD_CHANGES],
        AuthRecover => &[RECOVERIES],
        ProjectDiscover | TokenCreate => &[MINTS],
        EnrollStart => &[DEVICE_PROOFS, ENROLMENTS],
        SsoStart => &[ENROLMENTS],
        EnrollPoll | SsoPoll => &[DEVICE_PROOFS],
        AuthRevoke => &[REVOCATIONS],
        EnrollGet | EnrollApprove | EnrollDeny => &[USER_CODES],
        _ => &[],
    }
}

#[cfg(test)]
mod tests {
    use bursar_shared::methods::Access;

    use super::*;

    #[test]
    fn every_method_that_carries_its_own_credential_limits_guesses() {
        for method in MethodId::ALL.iter().filter(|method| method.access() == Access::Credential) {
            assert!(of(*method).iter().any(|rule| rule.counts == Counts::Guesses), "{method}");
        }
    }
}
