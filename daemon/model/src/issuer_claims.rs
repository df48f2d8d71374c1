//! Decides what access an issuer's claims give. This module does no I/O, and takes the time as an
//! argument.

use std::{collections::BTreeMap, time::Duration};

use bursar_config::{ClaimConditions, ClaimPattern, IssuerConfig};
use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{
    Result,
    api::Membership,
    names::{Namespace, Subject},
    time::Time,
};
use serde::Deserialize;
use serde_json::{Map, Value};

const NAME_BYTES: usize = 128;
const MOST_NAMESPACES: usize = 256;

/// A JWT's payload.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct IssuerClaims(pub Map<String, Value>);

/// Why a JWT with a good signature is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClaimsRejection {
    Issuer,
    Audience,
    Expired,
    NotYetValid,
    Nameless,
    NoRule,
}

impl ClaimsRejection {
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

impl IssuerClaims {
    /// A name that starts with `/` is a JSON pointer, for a claim inside another.
    fn get(&self, name: &str) -> Option<&Value> {
        // An issuer that lets people enter any email address reports in this claim whether it
        // verified the address.
        let is_unverified =
            self.0.get("email_verified").is_some_and(|said| *said != true && *said != "true");
        let (top, inner) = match name.strip_prefix('/') {
            Some(path) => {
                let (top, inner) = path.find('/').map_or((path, ""), |at| path.split_at(at));
                (top.replace("~1", "/").replace("~0", "~"), inner)
            }
            None => (name.to_owned(), ""),
        };
        self.0.get(&top).filter(|_| !(top == "email" && is_unverified))?.pointer(inner)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    /// The claims that tell an approver which job is asking.
    pub fn about_the_job(&self) -> JobClaims {
        let claim = |name: &&str| Some(((*name).to_owned(), format!("{:.200}", self.text(name)?)));
        JOB_CLAIMS.iter().filter_map(claim).collect()
    }

    fn time(&self, name: &str) -> Option<Time> {
        // The bound is late enough for any real token, and small enough that no sum overflows.
        Some(Time::from_seconds(self.get(name)?.as_f64()?.clamp(0.0, 1e11) as i64))
    }

    fn satisfy(&self, ClaimConditions(conditions): &ClaimConditions) -> bool {
        conditions
            .iter()
            .all(|(name, wanted)| self.get(name).is_some_and(|claim| wanted.admits(claim)))
    }

    /// Checks the issuer, audience and times, and returns when the JWT stops being valid.
    pub fn valid_until(
        &self,
        issuer: &str,
        audiences: &[String],
        (now, tolerance): (Time, Duration),
    ) -> Result<Time, ClaimsRejection> {
        let is_ours = |claim| {
            audiences.iter().any(|audience| ClaimPattern::Text(audience.clone()).admits(claim))
        };
        let end = self.time("exp").map(|exp| exp + tolerance).filter(|end| now < *end);
        let has_begun = self.time("nbf").is_some_and(|start| start <= now + tolerance);
        match () {
            () if self.text("iss") != Some(issuer) => Err(ClaimsRejection::Issuer),
            () if !self.get("aud").is_some_and(is_ours) => Err(ClaimsRejection::Audience),
            () if self.0.contains_key("nbf") && !has_begun => Err(ClaimsRejection::NotYetValid),
            () => end.ok_or(ClaimsRejection::Expired),
        }
    }

    /// The agent of the first rule that matches.
    pub fn agent<'a>(&self, settings: &'a IssuerConfig) -> Option<&'a Subject> {
        settings.agents.iter().find(|rule| self.satisfy(&rule.claims)).map(|rule| &rule.agent)
    }

    /// What cannot be a namespace's name is passed over.
    fn namespaces(&self, claim: &str) -> impl Iterator<Item = Namespace> {
        let items = self.get(claim).map_or(&[][..], |value| {
            value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
        });
        items.iter().filter_map(|item| item.as_str()?.parse().ok()).take(MOST_NAMESPACES)
    }

    /// The user, with the roles of every rule that matches.
    pub fn user(&self, settings: &IssuerConfig) -> Result<FederatedUser, ClaimsRejection> {
        let mut memberships = Vec::new();
        for rule in settings.operators.iter().filter(|rule| self.satisfy(&rule.claims)) {
            let places = rule.namespace_claim.as_ref().map_or_else(
                || vec![rule.namespace.clone()],
                |claim| self.namespaces(claim).map(Some).collect(),
            );
            for held in
                places.into_iter().map(|namespace| Membership { namespace, role: rule.role })
            {
                if !memberships.contains(&held) {
                    memberships.push(held);
                }
            }
        }
        if memberships.is_empty() {
            return Err(ClaimsRejection::NoRule);
        }
        let is_plain = |name: &&str| {
            (1..=NAME_BYTES).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let name =
            self.text(&settings.name_claim).filter(is_plain).ok_or(ClaimsRejection::Nameless)?;
        Ok(FederatedUser { name: format!("sso:{}:{name}", settings.name), memberships })
    }
}

pub type JobClaims = BTreeMap<String, String>;

/// The names that GitHub Actions, GitLab and Buildkite use.
const JOB_CLAIMS: &[&str] = &[
    "iss",
    "sub",
    "repository",
    "project_path",
    "pipeline_slug",
    "ref",
    "build_branch",
    "sha",
    "workflow",
    "workflow_ref",
    "ci_config_ref_uri",
    "environment",
    "event_name",
    "pipeline_source",
    "actor",
    "user_login",
];
#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn claims(payload: Value) -> IssuerClaims {
        serde_json::from_value(payload).unwrap()
    }

    #[test]
    fn issuer_and_audience_are_exact_and_times_have_a_minute_of_tolerance() {
        let good = json!({"iss": "https://i", "aud": ["other", "vault"], "exp": 1_000, "nbf": 500});
        for (claim, value, now, flaw) in [
            ("sub", json!("x"), 440, None),
            ("sub", json!("x"), 439, Some(ClaimsRejection::NotYetValid)),
            ("sub", json!("x"), 1_059, None),
            ("sub", json!("x"), 1_060, Some(ClaimsRejection::Expired)),
            ("exp", json!(null), 600, Some(ClaimsRejection::Expired)),
            ("exp", json!("9999"), 600, Some(ClaimsRejection::Expired)),
            ("exp", json!(1e300), 600, None),
            ("nbf", json!("soon"), 600, Some(ClaimsRejection::NotYetValid)),
            ("iss", json!("https://i/"), 600, Some(ClaimsRejection::Issuer)),
            ("aud", json!("vault"), 600, None),
            ("aud", json!("vaults"), 600, Some(ClaimsRejection::Audience)),
            ("aud", json!(null), 600, Some(ClaimsRejection::Audience)),
        ] {
            let mut payload = good.clone();
            payload[claim] = value.clone();
            let verdict = claims(payload).valid_until(
                "https://i",
                &["first".into(), "vault".into()],
                (Time::from_seconds(now), Duration::from_mins(1)),
            );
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
            (
                json!({"/https:~1~1a.test~1app/role": "ops"}),
                json!({"https://a.test/app": {"role": "ops"}}),
                true,
            ),
            (json!({"/realm/roles": "ops"}), json!({"realm": {"roles": ["ops"]}}), true),
            (json!({"email": "a@b"}), json!({"email": "a@b", "email_verified": true}), true),
            (json!({"/email": "a@b"}), json!({"email": "a@b", "email_verified": false}), false),
        ] {
            let conditions = serde_json::from_value(wanted.clone()).unwrap();
            assert_eq!(claims(payload.clone()).satisfy(&conditions), is_met, "{wanted} {payload}");
        }
        assert!(serde_json::from_value::<ClaimConditions>(json!({})).is_err());
    }
}
