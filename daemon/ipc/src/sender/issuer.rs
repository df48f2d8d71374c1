//! The requests to an OpenID issuer, and what is kept of its replies.

use bursar_shared::{Code, Error, Result, names::Name, secret::SecretText, urls};
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Serialize, Deserialize)]
pub enum IssuerRequest {
    /// The reply is a `Result<Discovery>`.
    Discover { issuer: String, keys: KeySource, needs_endpoints: bool },
    /// The reply is a `Result<TokenResponse>`.
    Token {
        endpoint: String,
        client_id: String,
        client_secret: Option<SecretText>,
        grant: Vec<(String, SecretText)>,
    },
    /// The reply is a `Result<UserInfo>`.
    UserInfo { endpoint: String, access_token: SecretText },
}

#[derive(Serialize, Deserialize)]
pub enum KeySource {
    Discovery,
    Url(String),
    Text(SecretText),
}

#[derive(Serialize, Deserialize)]
pub enum UserInfo {
    Plain(Map<String, Value>),
    Signed(SecretText),
}

#[derive(Serialize, Deserialize)]
pub struct Discovery {
    pub endpoints: Endpoints,
    pub keys: Vec<IssuerKey>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Endpoints {
    pub authorization_endpoint: Option<String>,
    pub token_endpoint: Option<String>,
    pub userinfo_endpoint: Option<String>,
}

/// A JSON Web Key, with only the members that verifying needs.
#[derive(Serialize, Deserialize)]
pub struct IssuerKey {
    pub kid: Option<String>,
    /// The one algorithm that the key is for, if it names one.
    pub alg: Option<String>,
    #[serde(flatten)]
    pub public: IssuerPublicKey,
}

/// There is no variant for a shared secret, since anyone who can read one can sign with it.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kty")]
pub enum IssuerPublicKey {
    #[serde(rename = "RSA")]
    Rsa { n: String, e: String },
    #[serde(rename = "EC")]
    EllipticCurve { x: String, y: String },
    #[serde(rename = "OKP")]
    Edwards { x: String },
}

/// The most keys that are kept of one issuer, since each is tried against a JWT that names none.
pub const MOST_ISSUER_KEYS: usize = 32;

#[derive(Serialize, Deserialize)]
pub struct TokenResponse {
    pub access_token: SecretText,
    pub id_token: Option<SecretText>,
    pub refresh_token: Option<SecretText>,
}

pub fn issuer_unavailable(name: &Name, why: &str) -> Error {
    Code::IssuerUnavailable
        .error(format!("the issuer `{name}` cannot be asked: {why:.200}"))
        .hint("try again shortly; local logins do not depend on it")
}

/// Parses one of the issuer's endpoints. Fails if the issuer names none, or if it is not safe to
/// send a secret there.
pub fn secure_endpoint(name: &Name, url: Option<&str>, what: &str) -> Result<Url> {
    let url = url.and_then(|url| urls::secure_url(url).ok());
    url.ok_or_else(|| issuer_unavailable(name, &format!("it names no {what} with HTTPS")))
}
