//! The JSON that a route's secret holds when it is not a plain key. The key holder checks its shape
//! when the route is made, and the proxy uses it.

use bursar_shared::{
    Code, Result,
    api::{Mint, Placement, RouteInfo},
    secret::SecretText,
};
use serde::{Deserialize, de::DeserializeOwned};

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
        None => Ok(()),
    }
}

fn is_word(text: &SecretText) -> bool {
    text.expose().len() >= 4 && text.expose().bytes().all(|byte| byte.is_ascii_graphic())
}

fn is_rsa_key(text: &SecretText) -> bool {
    ["-----BEGIN PRIVATE KEY-----", "-----BEGIN RSA PRIVATE KEY-----"]
        .iter()
        .any(|start| text.expose().trim_start().starts_with(start))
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
    const SHAPE: &str = r#"{"app_id": 1, "installation_id": 2, "private_key": "-----BEGIN RSA PRIVATE KEY-----\n..."}"#;

    fn is_complete(&self) -> bool {
        self.installation_id.text().parse::<u64>().is_ok() && is_rsa_key(&self.private_key)
    }
}

#[derive(Deserialize)]
pub struct OauthClient {
    pub client_id: String,
    pub client_secret: Option<SecretText>,
    pub refresh_token: Option<SecretText>,
}

impl RouteSecret for OauthClient {
    const SHAPE: &str = r#"{"client_id": "...", "client_secret": "...", "refresh_token": "..."}, with at least one of the last two"#;

    fn is_complete(&self) -> bool {
        self.client_secret.is_some() || self.refresh_token.is_some()
    }
}

#[derive(Deserialize)]
pub struct GoogleAccount {
    pub client_email: String,
    pub private_key: SecretText,
    pub private_key_id: Option<String>,
}

impl RouteSecret for GoogleAccount {
    const SHAPE: &str =
        "the service account's JSON key file, which has client_email and private_key";

    fn is_complete(&self) -> bool {
        is_rsa_key(&self.private_key)
    }
}
