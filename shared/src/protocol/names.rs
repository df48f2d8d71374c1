//! Names and short texts that are checked once, where they enter.

use std::{
    fmt,
    str::FromStr,
    sync::{Arc, LazyLock},
};

use crate::limits;

macro_rules! checked {
    ($($(#[$doc:meta])* $name:ident: $check:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(try_from = "String")]
        pub struct $name(
            // A call copies each name many times, so the copies share the text.
            #[serde(serialize_with = "as_string")]
            #[schemars(with = "String")]
            Arc<str>,
        );

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = Invalid;

            fn try_from(text: String) -> Result<Self, Invalid> {
                text.parse()
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                $check(text).map(|()| Self(text.into()))
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )*};
}

fn as_string<S: serde::Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}

checked! {
    /// Where a secret lives: parts made of `A-Z a-z 0-9 _ - .`, joined by `/`.
    SecretPath: check_path;
    /// A tenant.
    Namespace: check_name;
    /// An agent, operator or service. They share one set of names, so an audit row is never
    /// ambiguous.
    Subject: check_name;
    /// The name of a policy, channel, template, route or task.
    Name: check_name;
    /// What an agent says that it is working on.
    Project: check_project;
    /// A grant's id.
    GrantId: check_name;
    /// A run's id.
    RunId: check_name;
    /// An alarm's id.
    AlarmId: check_name;
    /// The public part of a token.
    TokenId: check_name;
    /// Who a JWT is for: a name or a URI.
    Audience: check_audience;
    /// A pattern over names or paths: `*` stays within one part, `**` crosses parts.
    Glob: check_glob;
    /// The name of an environment variable.
    EnvName: check_variable;
    /// Free text: a reason, a description or a memo. It may hold anything, so escape it for
    /// display.
    Note: check_note;
    /// One thing that a caller says of itself. It may hold anything, so escape it for display.
    Claim: |text| within(text, "a claim", limits::CLAIM_BYTES);
}

impl Default for Namespace {
    fn default() -> Self {
        static DEFAULT: LazyLock<Namespace> = LazyLock::new(|| Namespace("default".into()));
        DEFAULT.clone()
    }
}

/// The rule that a text breaks. It never quotes the text, which may be a misplaced secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    #[error("{0}")]
    Rule(&'static str),
    #[error("{what} {OVER_LIMIT} {limit} bytes")]
    TooLong { what: &'static str, limit: usize },
}

/// Serde flattens errors to text; this phrase lets the daemon still answer `too_large`.
pub const OVER_LIMIT: &str = "is over the limit of";

fn within(text: &str, what: &'static str, limit: usize) -> Result<(), Invalid> {
    if text.len() > limit { Err(Invalid::TooLong { what, limit }) } else { Ok(()) }
}

fn require(holds: bool, rule: &'static str) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::Rule(rule)) }
}

fn only(text: &str, extra: &[u8]) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || extra.contains(&byte))
}

fn starts_alphanumeric(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
}

fn check_path(text: &str) -> Result<(), Invalid> {
    within(text, "a path", limits::PATH_BYTES)?;
    require(only(text, b"_-./"), "a path may hold only A-Z a-z 0-9 _ - . /")?;
    let parts_named = text.split('/').all(|part| !matches!(part, "" | "." | ".."));
    require(parts_named, "a path may have no empty, `.` or `..` part")
}

fn check_name(text: &str) -> Result<(), Invalid> {
    within(text, "a name", 64)?;
    require(
        starts_alphanumeric(text) && only(text, b"_-.@"),
        "a name starts with a letter or digit and holds only A-Z a-z 0-9 _ - . @",
    )
}

fn check_audience(text: &str) -> Result<(), Invalid> {
    within(text, "an audience", 256)?;
    require(
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()),
        "an audience is a name or a URI, in ASCII and without spaces",
    )
}

fn check_project(text: &str) -> Result<(), Invalid> {
    within(text, "a project", 128)?;
    require(
        !text.is_empty() && only(text, b"_-.@/:"),
        "a project holds one or more of A-Z a-z 0-9 _ - . @ / :",
    )
}

fn check_glob(text: &str) -> Result<(), Invalid> {
    within(text, "a pattern", limits::PATH_BYTES)?;
    require(
        only(text, b"_-./@*?[]!{},"),
        "a pattern may hold only A-Z a-z 0-9 _ - . / @ and * ? [ ] ! { } ,",
    )?;
    // These patterns match less than they seem to, which would leave a silent hole in a deny rule.
    require(
        text.split('/').all(|part| !matches!(part, "" | "." | "..")),
        "a pattern may have no empty, `.` or `..` part; write `prod/**` for all below `prod`",
    )?;
    require(
        text.split('/').all(|part| part == "**" || !part.contains("**")),
        "`**` must be a whole part of a pattern, as in `prod/**`",
    )
}

pub const VARIABLE_RULE: &str =
    "a variable's name holds only letters, digits and _, and does not start with a digit";

fn check_variable(text: &str) -> Result<(), Invalid> {
    let starts_well = text.starts_with(|first: char| !first.is_ascii_digit());
    require(starts_well && only(text, b"_"), VARIABLE_RULE)
}

fn check_note(text: &str) -> Result<(), Invalid> {
    within(text, "a text", limits::NOTE_BYTES)
}

/// Joins names for a message.
pub fn join<T: AsRef<str>>(names: impl IntoIterator<Item = T>, separator: &str) -> String {
    let mut joined = String::new();
    for (index, name) in names.into_iter().enumerate() {
        if index > 0 {
            joined.push_str(separator);
        }
        joined.push_str(name.as_ref());
    }
    joined
}

/// The first few names, and how many more there are.
pub fn some_of<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    let mut names = names.into_iter();
    let first = join(names.by_ref().take(3), ", ");
    match names.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths() {
        for good in ["a", "prod/db/URL", ".env/a..b", &"x".repeat(256)] {
            assert!(good.parse::<SecretPath>().is_ok(), "{good}");
        }
        for bad in ["", "/a", "a/", "a//b", "a/./b", "../a", "a b", "é", "a\n", &"x".repeat(257)] {
            assert!(bad.parse::<SecretPath>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_name_cannot_pose_as_a_uid_a_flag_or_part_of_the_signed_text() {
        for bad in ["uid:0", "-rf", "a|b", "../x", ""] {
            assert!(bad.parse::<Subject>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_pattern_that_could_match_nothing_is_refused() {
        assert!("prod/".parse::<Glob>().is_err());
        for bad in ["/prod/*", "./prod/db", "prod**"] {
            assert!(bad.parse::<Glob>().is_err(), "{bad}");
        }
        assert!("prod/**".parse::<Glob>().is_ok());
    }
}
