//! The requests to an OpenID issuer: discovery, its keys, the token endpoint and userinfo.

use std::time::Duration;

use bursar_ipc::{
    Authorities,
    sender::{
        Discovery, Endpoints, KeySource, MOST_ISSUER_KEYS, TokenResponse, UserInfo,
        issuer::{issuer_unavailable, secure_endpoint},
    },
};
use bursar_shared::{Code, Result, escape::visible, names::Name, secret::SecretText, web};
use reqwest::{RequestBuilder, header};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use crate::trust;

const TIMEOUT: Duration = Duration::from_secs(5);

const ANSWER_BYTES: usize = 1 << 20;

/// Kubernetes refuses a request for its keys that does not accept their own type.
const ACCEPTED: &str = "application/json, application/jwk-set+json, application/jwt, */*;q=0.1";

fn parse<T: DeserializeOwned>(name: &Name, body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|_| {
        issuer_unavailable(name, "its answer is not the JSON that OpenID Connect asks for")
    })
}

async fn answer<T: DeserializeOwned>(name: &Name, request: RequestBuilder) -> Result<T> {
    parse(name, &body_of(name, request).await?)
}

async fn body_of(name: &Name, request: RequestBuilder) -> Result<Vec<u8>> {
    let failed =
        |cause: reqwest::Error| issuer_unavailable(name, &web::root_cause(&cause.without_url()));
    let request = request.header(header::ACCEPT, ACCEPTED).timeout(TIMEOUT);
    let mut response = request.send().await.map_err(failed)?;
    let mut body = Vec::new();
    while body.len() <= ANSWER_BYTES
        && let Some(chunk) = response.chunk().await.map_err(failed)?
    {
        body.extend_from_slice(&chunk);
    }
    // Only the error's code is quoted, since the rest may hold a token.
    let reply: Value = serde_json::from_slice(&body).unwrap_or_default();
    let is_code = |code: &&str| {
        code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
    };
    let code = reply["error"].as_str().filter(is_code).map(|code| format!(" ({code})"));
    let status = response.status().as_u16();
    let said = format!("with the status {status}{}", code.as_deref().unwrap_or_default());
    match (status, code) {
        (200, None) => Ok(body),
        // Auth0 refuses a grant with 403, and GitHub with 200.
        (400 | 401, _) | (200 | 403, Some(_)) => Err(Code::Unauthorized
            .error(format!("the issuer `{name}` refused, {said}"))
            .hint("sign in again; if that fails too, the vault's client id or secret is wrong")),
        _ => Err(issuer_unavailable(name, &format!("it answered {said}"))),
    }
}

#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    jwks_uri: String,
    #[serde(flatten)]
    endpoints: Endpoints,
}

#[derive(Deserialize)]
struct PublishedKeys {
    keys: Vec<Value>,
}

/// A client for one issuer. `name` is the issuer's name in the config file.
pub struct IssuerClient {
    pub name: Name,
    pub authorities: Option<Authorities>,
}

impl IssuerClient {
    fn request(&self, method: reqwest::Method, url: &str, what: &str) -> Result<RequestBuilder> {
        let url = secure_endpoint(&self.name, Some(url), what)?;
        let client = trust::http_client(&url, self.authorities.as_ref());
        let client = client.map_err(|cause| {
            issuer_unavailable(&self.name, &format!("cannot set up TLS: {cause}"))
        })?;
        Ok(client.request(method, url))
    }

    async fn metadata(&self, issuer: &str) -> Result<Metadata> {
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let metadata: Metadata =
            answer(&self.name, self.request(reqwest::Method::GET, &url, "address")?).await?;
        if metadata.issuer != issuer {
            let why = format!(
                "it calls itself {}, and the config must match exactly",
                visible(&metadata.issuer)
            );
            return Err(issuer_unavailable(&self.name, &why));
        }
        Ok(metadata)
    }

    pub async fn discover(
        &self,
        issuer: &str,
        source: KeySource,
        needs_endpoints: bool,
    ) -> Result<Discovery> {
        let (endpoints, discovered) = match needs_endpoints
            || matches!(source, KeySource::Discovery)
        {
            true => self.metadata(issuer).await.map(|found| (found.endpoints, found.jwks_uri))?,
            false => Default::default(),
        };
        let fetch = async |url: &str| {
            answer(&self.name, self.request(reqwest::Method::GET, url, "JWKS")?).await
        };
        let PublishedKeys { keys } = match source {
            KeySource::Discovery => fetch(&discovered).await?,
            KeySource::Url(url) => fetch(&url).await?,
            KeySource::Text(text) => serde_json::from_str(text.expose()).map_err(|_| {
                issuer_unavailable(&self.name, "its `jwks_file` is not a JSON object with `keys`")
            })?,
        };
        // A key that cannot be used is left out, so that the others still work.
        let signing =
            keys.into_iter().filter(|key| key.get("use").is_none_or(|purpose| purpose == "sig"));
        let keys = signing
            .filter_map(|key| serde_json::from_value(key).ok())
            .take(MOST_ISSUER_KEYS)
            .collect();
        Ok(Discovery { endpoints, keys })
    }

    /// Trades a code or a refresh token for tokens.
    pub async fn token(
        &self,
        endpoint: &str,
        client_id: &str,
        client_secret: Option<&SecretText>,
        grant: &[(String, SecretText)],
    ) -> Result<TokenResponse> {
        let mut request = self.request(reqwest::Method::POST, endpoint, "token endpoint")?;
        let mut fields: Vec<_> =
            grant.iter().map(|(name, value)| (name.as_str(), value.expose())).collect();
        let encoded =
            |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        match client_secret {
            Some(secret) => {
                request = request.basic_auth(encoded(client_id), Some(encoded(secret.expose())))
            }
            None => fields.push(("client_id", client_id)),
        }
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        answer(
            &self.name,
            request.header(header::CONTENT_TYPE, "application/x-www-form-urlencoded").body(body),
        )
        .await
    }

    pub async fn user_info(&self, endpoint: &str, access_token: &SecretText) -> Result<UserInfo> {
        let request = self.request(reqwest::Method::GET, endpoint, "userinfo endpoint")?;
        match body_of(&self.name, request.bearer_auth(access_token.expose())).await?.trim_ascii() {
            json @ [b'{', ..] => parse(&self.name, json).map(UserInfo::Plain),
            jwt => Ok(UserInfo::Signed(String::from_utf8_lossy(jwt).into_owned().into())),
        }
    }
}
