//! The JSON that a route's secret holds when it is not a plain key. The key holder checks its shape
//! when the route is made, and the proxy uses it.

use bursar_shared::{
    Code, Result,
    api::{Mint, Placement, RouteInfo},
    mask,
    secret::SecretText,
};
use serde::{Deserialize, de::DeserializeOwned};

/// An RSA key of 2,048 bits, the smallest that the proxy signs with, is longer than this in base64.
const RSA_KEY_LETTERS: usize = 1_500;

pub trait RouteSecret: DeserializeOwned {
    const SHAPE: &str;

    fn is_complete(&self) -> bool;

    /// The error quotes nothing of the secret.
    fn read(text: &SecretText) -> Result<Self> {
        let parsed = serde_json::from_str::<Self>(text.expose()).ok().filter(Self::is_complete);
        parsed.ok_or_else(|| {
            Code::Conflict
                .error("the route's secret does not have the shape that its kind needs")
                .hint(format!("store {}", Self::SHAPE))
        })
    }
}

pub fn check_shape(route: &RouteInfo, text: &SecretText) -> Result<()> {
    match route.options.mint {
        Some(Mint::GithubApp) => GithubApp::read(text).map(drop),
        Some(Mint::Oauth) => OauthClient::read(text).map(drop),
        Some(Mint::Google) => GoogleAccount::read(text).map(drop),
        None if route.auth == Placement::Aws => AwsKeys::read(text).map(drop),
        None if text.expose().contains(char::is_control) || text.expose().is_empty() => {
            Err(Code::Conflict
                .error(format!("{} is not one line of text", route.path))
                .hint("an operator must store the key or password alone there"))
        }
        None if route.auth == Placement::Postgres && text.expose().len() < mask::SHORTEST => {
            Err(Code::Conflict
                .error(format!("{} is too short to be masked", route.path))
                .hint(format!("store a password of {} bytes or more", mask::SHORTEST)))
        }
        None => Ok(()),
    }
}

fn is_word(text: &SecretText) -> bool {
    text.expose().len() >= 4 && text.expose().bytes().all(|byte| byte.is_ascii_graphic())
}

fn is_filled(text: &str) -> bool {
    !text.trim().is_empty()
}

/// Checks the PEM framing and the base64 alone, so that the key holder parses no key.
fn is_rsa_key(text: &SecretText) -> bool {
    let body = ["PRIVATE KEY", "RSA PRIVATE KEY"].iter().find_map(|label| {
        let rest = text.expose().trim_start().strip_prefix(&format!("-----BEGIN {label}-----"))?;
        let (body, _) = rest.split_once(&format!("\n-----END {label}-----"))?;
        body.starts_with(['\r', '\n']).then_some(body.trim())
    });
    body.is_some_and(|body| {
        let letters = |text: &str| text.bytes().filter(|byte| !byte.is_ascii_whitespace()).count();
        let data = body.trim_end_matches(['=', '\r', '\n']);
        // Every DER sequence of a key's size starts with these letters.
        body.starts_with("MII")
            && letters(body).is_multiple_of(4)
            && letters(data) >= RSA_KEY_LETTERS.max(letters(body) - 2)
            && data.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/ \t\r\n".contains(&byte))
    })
}

#[derive(Clone, Deserialize)]
pub struct AwsKeys {
    #[serde(alias = "AccessKeyId", alias = "aws_access_key_id")]
    pub access_key_id: SecretText,
    #[serde(alias = "SecretAccessKey", alias = "aws_secret_access_key")]
    pub secret_access_key: SecretText,
    #[serde(alias = "SessionToken", alias = "aws_session_token")]
    pub session_token: Option<SecretText>,
}

impl RouteSecret for AwsKeys {
    const SHAPE: &str = r#"{"access_key_id": "...", "secret_access_key": "..."}"#;

    fn is_complete(&self) -> bool {
        [&self.access_key_id, &self.secret_access_key]
            .into_iter()
            .chain(&self.session_token)
            .all(is_word)
    }
}

/// GitHub shows its ids as numbers, and people copy them either way.
#[derive(Deserialize)]
#[serde(untagged)]
pub enum Id {
    Number(u64),
    Text(String),
}

impl Id {
    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }
}

#[derive(Deserialize)]
pub struct GithubApp {
    #[serde(alias = "client_id")]
    pub app_id: Id,
    pub installation_id: Id,
    pub private_key: SecretText,
}

impl RouteSecret for GithubApp {
    const SHAPE: &str = r#"{"app_id": 1, "installation_id": 2, "private_key": "-----BEGIN RSA PRIVATE KEY-----\n..."}, with the whole PEM text of an RSA key of 2,048 bits or more"#;

    fn is_complete(&self) -> bool {
        is_filled(&self.app_id.text())
            && self.installation_id.text().parse::<u64>().is_ok()
            && is_rsa_key(&self.private_key)
    }
}

#[derive(Deserialize)]
pub struct OauthClient {
    pub client_id: String,
    pub client_secret: Option<SecretText>,
    pub refresh_token: Option<SecretText>,
}

impl RouteSecret for OauthClient {
    const SHAPE: &str = r#"{"client_id": "...", "client_secret": "...", "refresh_token": "..."}, with at least one of the last two, and none empty"#;

    fn is_complete(&self) -> bool {
        let secrets = || self.client_secret.iter().chain(&self.refresh_token);
        is_filled(&self.client_id)
            && secrets().next().is_some()
            && secrets().all(|secret| is_filled(secret.expose()))
    }
}

#[derive(Deserialize)]
pub struct GoogleAccount {
    pub client_email: String,
    pub private_key: SecretText,
    pub private_key_id: Option<String>,
}

impl RouteSecret for GoogleAccount {
    const SHAPE: &str = "the service account's JSON key file, with its client_email and the whole PEM text of its private_key";

    fn is_complete(&self) -> bool {
        is_filled(&self.client_email) && is_rsa_key(&self.private_key)
    }
}
