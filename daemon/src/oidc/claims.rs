//! What an issuer's claims are worth here. These are pure decisions that take the time as an argument.

use std::{collections::BTreeMap, time::Duration};

use bursar_shared::{api::Membership, names::Subject, time::Time};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Settings;

/// How far the issuer's clock may be from this one.
pub const TOLERANCE: Duration = Duration::from_mins(1);
const NAME_BYTES: usize = 128;

/// A JWT's payload.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Claims(pub Map<String, Value>);

/// What each of some claims must be. There is at least one, or the rule would admit the whole issuer.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "BTreeMap<String, Wanted>")]
pub struct Conditions(BTreeMap<String, Wanted>);

#[derive(Debug, Clone, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a text, a number, true, false, a list of those, or { prefix = TEXT }"
)]
enum Wanted {
    Text(String),
    Flag(bool),
    Number(i64),
    AnyOf(Vec<Wanted>),
    Prefix { prefix: String },
}

/// Someone who has no account here, and whom an issuer vouches for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Person {
    /// `sso:ISSUER:NAME`. No local name holds a colon.
    pub name: String,
    pub memberships: Vec<Membership>,
}

/// Why a JWT with a good signature is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    Issuer,
    Audience,
    Expired,
    NotYetValid,
    Nameless,
    NoRule,
}

impl Flaw {
    pub const fn in_words(self) -> &'static str {
        match self {
            Self::Issuer => "it is from another issuer",
            Self::Audience => "it was made for another audience",
            Self::Expired => "it has expired, or has no expiry",
            Self::NotYetValid => "it is not valid yet",
            Self::Nameless => {
                "the claim that names its holder is missing, or is not short printable ASCII"
            }
            Self::NoRule => "no rule of the vault gives its claims any access",
        }
    }
}

impl TryFrom<BTreeMap<String, Wanted>> for Conditions {
    type Error = &'static str;

    fn try_from(wanted: BTreeMap<String, Wanted>) -> Result<Self, Self::Error> {
        if wanted.is_empty() {
            return Err("expected at least one claim, or everyone at the issuer would match");
        }
        if wanted.values().any(Wanted::is_boundless) {
            return Err(
                "expected a `prefix` that is not empty, or everyone at the issuer would match",
            );
        }
        Ok(Self(wanted))
    }
}

impl Wanted {
    fn is_boundless(&self) -> bool {
        match self {
            Self::Prefix { prefix } => prefix.is_empty(),
            Self::AnyOf(choices) => choices.iter().any(Self::is_boundless),
            _ => false,
        }
    }

    /// A claim that is a list matches by any of its items.
    fn admits(&self, claim: &Value) -> bool {
        match (self, claim) {
            (Self::AnyOf(choices), _) => choices.iter().any(|choice| choice.admits(claim)),
            (_, Value::Array(items)) => items.iter().any(|item| self.admits(item)),
            (Self::Text(text), Value::String(found)) => text == found,
            (Self::Prefix { prefix }, Value::String(found)) => found.starts_with(prefix),
            (Self::Flag(flag), Value::Bool(found)) => flag == found,
            (Self::Number(number), Value::Number(found)) => found.as_i64() == Some(*number),
            _ => false,
        }
    }
}

impl Claims {
    /// A name that starts with `/` is a JSON pointer, for a claim inside another.
    fn get(&self, name: &str) -> Option<&Value> {
        // Where people may type any address for themselves, the issuer says so in this claim.
        let is_unverified =
            self.0.get("email_verified").is_some_and(|said| *said != true && *said != "true");
        let (top, inner) = match name.strip_prefix('/') {
            Some(path) => path.find('/').map_or((path, ""), |at| path.split_at(at)),
            None => (name, ""),
        };
        self.0.get(top).filter(|_| !(top == "email" && is_unverified))?.pointer(inner)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    fn time(&self, name: &str) -> Option<Time> {
        // Far enough for any real token, and near enough that no sum overflows.
        Some(Time::from_seconds(self.get(name)?.as_f64()?.clamp(0.0, 1e11) as i64))
    }

    fn meet(&self, Conditions(conditions): &Conditions) -> bool {
        conditions
            .iter()
            .all(|(name, wanted)| self.get(name).is_some_and(|claim| wanted.admits(claim)))
    }

    /// The moment from which the JWT no longer counts.
    pub fn valid_until(&self, issuer: &str, audience: &str, now: Time) -> Result<Time, Flaw> {
        let is_ours = |claim| Wanted::Text(audience.into()).admits(claim);
        let end = self.time("exp").map(|exp| exp + TOLERANCE).filter(|end| now < *end);
        let has_begun = self.time("nbf").is_some_and(|start| start <= now + TOLERANCE);
        match () {
            () if self.text("iss") != Some(issuer) => Err(Flaw::Issuer),
            () if !self.get("aud").is_some_and(is_ours) => Err(Flaw::Audience),
            () if self.0.contains_key("nbf") && !has_begun => Err(Flaw::NotYetValid),
            () => end.ok_or(Flaw::Expired),
        }
    }

    /// By the first rule that matches.
    pub fn agent<'a>(&self, settings: &'a Settings) -> Option<&'a Subject> {
        settings.agents.iter().find(|rule| self.meet(&rule.claims)).map(|rule| &rule.agent)
    }

    /// With the roles of every rule that matches.
    pub fn person(&self, settings: &Settings) -> Result<Person, Flaw> {
        let mut memberships = Vec::new();
        for rule in settings.operators.iter().filter(|rule| self.meet(&rule.claims)) {
            let held = Membership { namespace: rule.namespace.clone(), role: rule.role };
            if !memberships.contains(&held) {
                memberships.push(held);
            }
        }
        if memberships.is_empty() {
            return Err(Flaw::NoRule);
        }
        let is_plain = |name: &&str| {
            (1..=NAME_BYTES).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let name = self.text(&settings.name_claim).filter(is_plain).ok_or(Flaw::Nameless)?;
        Ok(Person { name: format!("sso:{}:{name}", settings.name), memberships })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn claims(payload: Value) -> Claims {
        serde_json::from_value(payload).unwrap()
    }

    #[test]
    fn issuer_and_audience_are_exact_and_times_have_a_minute_of_tolerance() {
        let good = json!({"iss": "https://i", "aud": ["other", "vault"], "exp": 1_000, "nbf": 500});
        for (claim, value, now, flaw) in [
            ("sub", json!("x"), 440, None),
            ("sub", json!("x"), 439, Some(Flaw::NotYetValid)),
            ("sub", json!("x"), 1_059, None),
            ("sub", json!("x"), 1_060, Some(Flaw::Expired)),
            ("exp", json!(null), 600, Some(Flaw::Expired)),
            ("exp", json!("9999"), 600, Some(Flaw::Expired)),
            ("exp", json!(1e300), 600, None),
            ("nbf", json!("soon"), 600, Some(Flaw::NotYetValid)),
            ("iss", json!("https://i/"), 600, Some(Flaw::Issuer)),
            ("aud", json!("vault"), 600, None),
            ("aud", json!("vaults"), 600, Some(Flaw::Audience)),
            ("aud", json!(null), 600, Some(Flaw::Audience)),
        ] {
            let mut payload = good.clone();
            payload[claim] = value.clone();
            let verdict =
                claims(payload).valid_until("https://i", "vault", Time::from_seconds(now));
            assert_eq!(verdict.err(), flaw, "{claim} = {value} at {now}");
        }
    }

    #[test]
    fn a_claim_that_is_missing_null_or_of_another_type_meets_nothing() {
        for (wanted, payload, is_met) in [
            (json!({"g": "ops"}), json!({"g": ["dev", "ops"]}), true),
            (json!({"g": ["a", "ops"]}), json!({"g": "ops"}), true),
            (json!({"g": "ops"}), json!({"g": "ops-2"}), false),
            (json!({"g": "ops", "h": true}), json!({"g": "ops"}), false),
            (json!({"g": ""}), json!({"g": null}), false),
            (json!({"g": false}), json!({}), false),
            (json!({"g": 1}), json!({"g": "1"}), false),
            (json!({"g": []}), json!({"g": []}), false),
            (json!({"ref": {"prefix": "refs/tags/"}}), json!({"ref": "refs/tags/v1"}), true),
            (json!({"/realm/roles": "ops"}), json!({"realm": {"roles": ["ops"]}}), true),
            (json!({"email": "a@b"}), json!({"email": "a@b", "email_verified": true}), true),
            (json!({"/email": "a@b"}), json!({"email": "a@b", "email_verified": false}), false),
        ] {
            let conditions = serde_json::from_value(wanted.clone()).unwrap();
            assert_eq!(claims(payload.clone()).meet(&conditions), is_met, "{wanted} {payload}");
        }
        assert!(serde_json::from_value::<Conditions>(json!({})).is_err());
    }
}
