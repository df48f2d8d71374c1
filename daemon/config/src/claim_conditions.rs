//! What a rule of an `[[oidc]]` table requires of a JWT's claims.

use std::collections::BTreeMap;

use bursar_shared::Result;
use serde::Deserialize;
use serde_json::Value;

/// The pattern that each named claim must match. At least one is required, or the rule would admit
/// everyone at the issuer.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "BTreeMap<String, ClaimPattern>")]
pub struct ClaimConditions(pub BTreeMap<String, ClaimPattern>);

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a text, a number, true, false, a list of those, or { prefix = TEXT }"
)]
pub enum ClaimPattern {
    Text(String),
    Flag(bool),
    Number(i64),
    AnyOf(Vec<ClaimPattern>),
    Prefix { prefix: String },
}

impl TryFrom<BTreeMap<String, ClaimPattern>> for ClaimConditions {
    type Error = &'static str;

    fn try_from(wanted: BTreeMap<String, ClaimPattern>) -> Result<Self, Self::Error> {
        if wanted.is_empty() {
            return Err("expected at least one claim, or everyone at the issuer would match");
        }
        if wanted.values().any(ClaimPattern::has_empty_prefix) {
            return Err(
                "expected a `prefix` that is not empty, or everyone at the issuer would match",
            );
        }
        Ok(Self(wanted))
    }
}

impl ClaimPattern {
    fn has_empty_prefix(&self) -> bool {
        match self {
            Self::Prefix { prefix } => prefix.is_empty(),
            Self::AnyOf(choices) => choices.iter().any(Self::has_empty_prefix),
            _ => false,
        }
    }

    /// If the claim is a list, it matches when any of its items does.
    pub fn admits(&self, claim: &Value) -> bool {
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
