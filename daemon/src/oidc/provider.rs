//! The calls to an issuer: discovery, its keys, and the token endpoint.

use std::time::Duration;

use bursar_shared::{Code, Error, Result, error::OrFail, secret::SecretText, web};
use reqwest::{Client, RequestBuilder, Url, header};
use serde::{Deserialize, de::DeserializeOwned};

use super::{Claims, Settings, keys::KeySet};

const PATIENCE: Duration = Duration::from_secs(5);
const ANSWER_BYTES: usize = 1 << 20;

/// An issuer as it last described itself.
pub struct Provider {
    settings: Settings,
    http: Client,
    metadata: Metadata,
    pub keys: KeySet,
}

#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    jwks_uri: String,
    authorization_endpoint: Option<String>,
    token_endpoint: Option<String>,
    userinfo_endpoint: Option<String>,
}

#[derive(Deserialize)]
pub struct Granted {
    pub access_token: SecretText,
    pub id_token: Option<SecretText>,
    pub refresh_token: Option<SecretText>,
}

pub fn unavailable(settings: &Settings, why: &str) -> Error {
    Code::IssuerUnavailable
        .error(format!("the issuer `{}` cannot be asked: {why:.200}", settings.name))
        .hint("try again shortly; local logins do not depend on it")
}

async fn answer<T: DeserializeOwned>(settings: &Settings, request: RequestBuilder) -> Result<T> {
    let failed =
        |cause: reqwest::Error| unavailable(settings, &web::root_cause(&cause.without_url()));
    let request = request.header(header::ACCEPT, "application/json").timeout(PATIENCE);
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
            unavailable(settings, "its answer is not the JSON that OpenID Connect asks for")
        }),
        status @ (400 | 401) => Err(Code::Unauthorized
            .error(format!("the issuer `{}` refused, with the status {status}", settings.name))
            .hint("sign in again; if that fails too, the vault's client id or secret is wrong")),
        status => Err(unavailable(settings, &format!("it answered with the status {status}"))),
    }
}

fn endpoint(settings: &Settings, url: Option<&String>, what: &str) -> Result<Url> {
    let url = url.and_then(|url| web::secure_url(url).ok());
    url.ok_or_else(|| unavailable(settings, &format!("it names no {what} with HTTPS")))
}

impl Provider {
    pub async fn discover(settings: &Settings) -> Result<Self> {
        let base = settings.issuer.trim_end_matches('/');
        let url = web::secure_url(&format!("{base}/.well-known/openid-configuration"))?;
        let (first, authorities) = (url.clone(), settings.ca_file.clone());
        let http = tokio::task::spawn_blocking(move || {
            let only = authorities.as_deref().map(web::authorities).transpose()?;
            web::client_for(&first, only).build().or_fail("set up TLS")
        });
        let http = http.await.or_fail("set up TLS").flatten();
        let http = http.map_err(|error| unavailable(settings, &error.message))?;

        let metadata: Metadata = answer(settings, http.get(url)).await?;
        if metadata.issuer != settings.issuer {
            let named = bursar_shared::escape::visible(&metadata.issuer);
            return Err(unavailable(
                settings,
                &format!("it calls itself {named}, and the config must match exactly"),
            ));
        }
        let keys =
            answer(settings, http.get(endpoint(settings, Some(&metadata.jwks_uri), "JWKS")?))
                .await?;
        Ok(Self { settings: settings.clone(), http, metadata, keys })
    }

    pub fn authorization_endpoint(&self) -> Result<Url> {
        endpoint(
            &self.settings,
            self.metadata.authorization_endpoint.as_ref(),
            "authorization endpoint",
        )
    }

    /// Trades a code or a refresh token.
    pub async fn trade(&self, grant: &[(&str, &str)]) -> Result<Granted> {
        let Self { settings, http, metadata, .. } = self;
        let client = settings.client_id.as_deref().unwrap_or_default();
        let mut request =
            http.post(endpoint(settings, metadata.token_endpoint.as_ref(), "token endpoint")?);
        let mut fields = grant.to_vec();
        let encoded =
            |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        match settings.client_secret()? {
            Some(secret) => {
                request = request.basic_auth(encoded(client), Some(encoded(secret.expose())))
            }
            None => fields.push(("client_id", client)),
        }
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        answer(
            settings,
            request.header(header::CONTENT_TYPE, "application/x-www-form-urlencoded").body(body),
        )
        .await
    }

    /// Many issuers keep groups out of the ID token. A claim that is in both is the ID token's.
    pub async fn complete(&self, claims: Claims, access_token: &SecretText) -> Result<Claims> {
        let Some(url) = &self.metadata.userinfo_endpoint else { return Ok(claims) };
        let request = self.http.get(endpoint(&self.settings, Some(url), "userinfo endpoint")?);
        let mut more: Claims =
            answer(&self.settings, request.bearer_auth(access_token.expose())).await?;
        if more.text("sub").is_none_or(|subject| Some(subject) != claims.text("sub")) {
            return Err(unavailable(&self.settings, "its userinfo is about someone else"));
        }
        more.0.extend(claims.0);
        Ok(more)
    }
}
