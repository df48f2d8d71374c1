//! The requests to an OpenID issuer: discovery, its keys, the token endpoint and userinfo.

use std::time::Duration;

use bursar_ipc::{
    Authorities,
    sender::{
        Discovery, Endpoints, MOST_ISSUER_KEYS, TokenResponse, UserInfo,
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

async fn answer<T: DeserializeOwned>(name: &Name, request: RequestBuilder) -> Result<T> {
    let failed =
        |cause: reqwest::Error| issuer_unavailable(name, &web::root_cause(&cause.without_url()));
    let request = request.header(header::ACCEPT, "application/json").timeout(TIMEOUT);
    let mut response = request.send().await.map_err(failed)?;
    let mut body = Vec::new();
    while body.len() <= ANSWER_BYTES
        && let Some(chunk) = response.chunk().await.map_err(failed)?
    {
        body.extend_from_slice(&chunk);
    }
    // The body is never quoted, since it may hold a token.
    match response.status().as_u16() {
        200 => serde_json::from_slice(&body).map_err(|_| {
            issuer_unavailable(name, "its answer is not the JSON that OpenID Connect asks for")
        }),
        status @ (400 | 401) => Err(Code::Unauthorized
            .error(format!("the issuer `{}` refused, with the status {status}", name))
            .hint("sign in again; if that fails too, the vault's client id or secret is wrong")),
        status => Err(issuer_unavailable(name, &format!("it answered with the status {status}"))),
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

    pub async fn discover(&self, issuer: &str) -> Result<Discovery> {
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
        let PublishedKeys { keys } =
            answer(&self.name, self.request(reqwest::Method::GET, &metadata.jwks_uri, "JWKS")?)
                .await?;
        // A key that cannot be used is left out, so that the others still work.
        let signing =
            keys.into_iter().filter(|key| key.get("use").is_none_or(|purpose| purpose == "sig"));
        let keys = signing
            .filter_map(|key| serde_json::from_value(key).ok())
            .take(MOST_ISSUER_KEYS)
            .collect();
        Ok(Discovery { endpoints: metadata.endpoints, keys })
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
        answer(&self.name, request.bearer_auth(access_token.expose())).await
    }
}
