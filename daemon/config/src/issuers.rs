//! The `[[oidc]]` tables of the config file: which issuers are trusted, and which operator or agent
//! each JWT logs in as.

use std::{path::PathBuf, time::Duration};

use bursar_ipc::Authorities;
use bursar_shared::{
    Code, Result, decode,
    names::{Name, Namespace, Subject},
    private_file::Others,
    scope::Role,
    secret::SecretText,
    urls,
};
use serde::Deserialize;

use crate::{
    claim_conditions::ClaimConditions,
    secret_file,
    values::{Locate, span},
};

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IssuerConfig {
    pub name: Name,
    /// Compared byte for byte with a JWT's `iss`.
    pub issuer: String,
    /// The issuer's JWTs for any of these audiences are accepted as tokens.
    #[serde(default, deserialize_with = "one_or_more")]
    #[schemars(extend("type" = ["string", "array"]))]
    pub audience: Vec<String>,
    /// Where the issuer's keys are, if discovery is not to say.
    pub jwks_uri: Option<String>,
    pub jwks_file: Option<PathBuf>,
    /// How far the issuer's clock may be from this one.
    #[serde(default = "default_tolerance", deserialize_with = "span")]
    #[schemars(with = "String")]
    pub clock_tolerance: Duration,
    /// If set, people can sign in at the issuer.
    pub client_id: Option<String>,
    pub client_secret_file: Option<PathBuf>,
    /// The scopes to request in addition to `openid`.
    #[serde(default)]
    pub scopes: Vec<String>,
    #[serde(default = "default_name_claim")]
    pub name_claim: String,
    /// How long a sign-in lasts. The roles that were found at sign-in last as long.
    #[serde(default = "default_session", deserialize_with = "span")]
    #[schemars(with = "String")]
    pub session: Duration,
    /// The authorities to trust for this issuer, in place of the system's.
    pub ca_file: Option<PathBuf>,
    #[serde(default)]
    pub operators: Vec<OperatorRule>,
    #[serde(default)]
    pub agents: Vec<AgentRule>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OperatorRule {
    pub claims: ClaimConditions,
    pub role: Role,
    pub namespace: Option<Namespace>,
    #[serde(default)]
    pub vault_wide: bool,
    /// A claim that holds the name of a namespace, or a list of them.
    pub namespace_claim: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AgentRule {
    pub claims: ClaimConditions,
    pub agent: Subject,
}

fn one_or_more<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a text, or a list of texts")]
    enum Written {
        One(String),
        More(Vec<String>),
    }
    Ok(match Written::deserialize(from)? {
        Written::One(text) => vec![text],
        Written::More(texts) => texts,
    })
}

fn default_tolerance() -> Duration {
    Duration::from_mins(1)
}

fn default_name_claim() -> String {
    "sub".into()
}

fn default_session() -> Duration {
    Duration::from_hours(12)
}

impl IssuerConfig {
    /// The text of `jwks_file`, which only a sender parses.
    pub fn keys_on_file(&self) -> Result<Option<SecretText>> {
        let read = |file: &PathBuf| {
            decode::json_text(&secret_file::bytes(file, Others::Read)?)
                .map_err(|error| error.within(file.display()))
        };
        self.jwks_file.as_ref().map(read).transpose()
    }

    pub fn client_secret(&self) -> Result<Option<SecretText>> {
        self.client_secret_file.as_deref().map(secret_file::line).transpose()
    }
}

/// Contacts no issuer, because an issuer that is down must not stop the daemon from starting.
pub fn check(all: &[IssuerConfig], has_gateway: bool, locate: Locate) -> Result<()> {
    for (index, one) in all.iter().enumerate() {
        let number = index.to_string();
        let at = |keys: &[&str]| locate(&[&["oidc", &number], keys].concat());
        let refuse = |keys: &[&str], problem: &str, hint: &str| {
            Err(Code::Failed.error(problem).hint(hint).within(at(keys)))
        };
        urls::secure_url(&one.issuer).map_err(|error| error.within(at(&["issuer"])))?;
        one.client_secret().map_err(|error| error.within(at(&["client_secret_file"])))?;
        one.keys_on_file().map_err(|error| error.within(at(&["jwks_file"])))?;
        one.jwks_uri
            .as_deref()
            .map(urls::secure_url)
            .transpose()
            .map_err(|error| error.within(at(&["jwks_uri"])))?;
        if one.jwks_uri.is_some() && one.jwks_file.is_some() {
            return refuse(
                &["jwks_uri"],
                "the keys have two sources",
                "give `jwks_uri` or `jwks_file`",
            );
        }
        if one.clock_tolerance > Duration::from_mins(10) {
            return refuse(&["clock_tolerance"], "this is over 10m", "set the clocks instead");
        }
        let authorities = one.ca_file.as_deref().map(Authorities::read).transpose();
        authorities.map_err(|error| error.within(at(&["ca_file"])))?;
        if all.iter().take(index).any(|other| other.name == one.name || other.issuer == one.issuer)
        {
            return refuse(
                &["name"],
                "this name or issuer is there twice",
                "give each issuer one table, with all its rules",
            );
        }
        for (key, text) in [
            ("issuer", Some(&one.issuer)),
            ("client_id", one.client_id.as_ref()),
            ("name_claim", Some(&one.name_claim)),
        ]
        .into_iter()
        .chain(one.audience.iter().map(|text| ("audience", Some(text))))
        {
            if text.is_some_and(|text| text.is_empty() || text.trim() != text) {
                return refuse(
                    &[key],
                    "this is empty, or has a space at one end",
                    "it is compared byte for byte, so write it as the issuer does",
                );
            }
        }
        if one.issuer.contains("/.well-known/") {
            return refuse(
                &["issuer"],
                "this is the address of the issuer's document",
                "leave out /.well-known/openid-configuration",
            );
        }
        if one.audience.is_empty() && !one.agents.is_empty() {
            return refuse(
                &["issuer"],
                "its `agents` would never match",
                "set the `audience` that their JWTs are made for",
            );
        }
        if one.audience.is_empty() && one.client_id.is_none() {
            return refuse(
                &["issuer"],
                "nothing would be taken from this issuer",
                "set `audience` for its JWTs, `client_id` for sign-ins, or both",
            );
        }
        if one.client_id.is_some() && !has_gateway {
            return refuse(
                &["client_id"],
                "people sign in on the gateway's page, and the gateway is off",
                "add a [gateway] table",
            );
        }
        if let Some(rule) = one.operators.iter().position(|rule| {
            [rule.namespace.is_some(), rule.vault_wide, rule.namespace_claim.is_some()]
                .into_iter()
                .filter(|is_given| *is_given)
                .count()
                != 1
        }) {
            let keys = ["operators", &rule.to_string(), "role"];
            return refuse(
                &keys,
                "a role needs one place",
                "give one of `namespace`, `namespace_claim` and `vault_wide = true`",
            );
        }
    }
    Ok(())
}
