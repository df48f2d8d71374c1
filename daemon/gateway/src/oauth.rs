//! The OAuth 2.0 endpoints. Each translates a form into a call to the daemon, and the result into
//! an OAuth response.

use bursar_ipc::gateway::Credential;
use bursar_shared::{
    Code, Error, Result,
    api::{
        AuthRefresh, AuthRevoke, AuthService, Introspection, JwtAlgorithm, JwtOptions, LoggedInAs,
        SsoPoll, SsoStart, Status, TokenIntrospect,
    },
    error::OrFail,
    names,
    refusals::not_logged_in,
    scope::{Scope, Scopes},
    time::Time,
};
use hyper::{StatusCode, header};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    request::{Fields, Request},
    response::{self, Response, WithHeader},
    routes::Route,
    state::Gateway,
};

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub const GRANTS: [&str; 3] = ["client_credentials", "refresh_token", DEVICE_GRANT];

/// The values of `error` in RFC 6749, 6750, 7009 and 8628.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum OAuthError {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidScope,
    InvalidToken,
    InsufficientScope,
    UnsupportedGrantType,
    UnsupportedTokenType,
    ServerError,
    TemporarilyUnavailable,
    AuthorizationPending,
    SlowDown,
    AccessDenied,
    ExpiredToken,
}

/// An error, with its OAuth error code.
pub struct Refusal(OAuthError, Error);

type Outcome<T = Response> = Result<T, Refusal>;

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error.code {
            Code::AuthorizationPending => OAuthError::AuthorizationPending,
            Code::SlowDown => OAuthError::SlowDown,
            Code::AccessDenied => OAuthError::AccessDenied,
            Code::ExpiredToken => OAuthError::ExpiredToken,

            Code::InsufficientScope => OAuthError::InsufficientScope,
            Code::Unauthorized | Code::TokenExpired | Code::TokenRevoked => {
                OAuthError::InvalidClient
            }
            Code::Internal | Code::Failed => OAuthError::ServerError,
            code if code.retryable() => OAuthError::TemporarilyUnavailable,
            _ => OAuthError::InvalidRequest,
        };
        Self(code, error)
    }
}

/// Converts an error for a request in which the grant, and not the client, carries the credential.
fn grant_refusal(error: Error) -> Refusal {
    match error.into() {
        Refusal(OAuthError::InvalidClient, error) => Refusal(OAuthError::InvalidGrant, error),
        Refusal(OAuthError::InsufficientScope, error) => Refusal(OAuthError::InvalidScope, error),
        other => other,
    }
}

pub fn refusal(Refusal(code, error): Refusal) -> Response {
    // RFC 6749 allows no other characters in a description.
    let is_allowed = |letter: &char| matches!(letter, ' '..='~') && !matches!(letter, '"' | '\\');
    let description: String = error.in_words().chars().filter(is_allowed).collect();
    let body = response::json(
        &json!({"error": code, "error_description": description, "request_id": error.request_id}),
    );
    let mut response = response::failing(body, &error);
    match code {
        OAuthError::InvalidClient => {
            return response.with(header::WWW_AUTHENTICATE, "Basic realm=\"bursar\"");
        }
        OAuthError::TemporarilyUnavailable
        | OAuthError::ServerError
        | OAuthError::InsufficientScope
        | OAuthError::InvalidToken => {
            return response;
        }
        _ => *response.status_mut() = StatusCode::BAD_REQUEST,
    }
    response.headers_mut().remove(header::WWW_AUTHENTICATE);
    response
}

/// A service's name and secret from the header or from the form, or a bearer token.
fn client(request: &Request<'_>, form: &Fields) -> Outcome<Credential> {
    match (request.credential()?, form.text("client_secret")) {
        (Some(credential), None) => Ok(credential),
        (None, Some(secret)) => Ok(Credential::Client(
            form.parsed("client_id")?.ok_or_else(not_logged_in)?,
            secret.into(),
        )),
        (Some(_), Some(_)) => {
            Err(Code::InvalidRequest.error("the client is authenticated in two ways").into())
        }
        (None, None) => Err(Code::Unauthorized
            .error("the client did not authenticate")
            .hint("give a service's name and secret")
            .into()),
    }
}

fn scopes(form: &Fields) -> Outcome<Option<Scopes>> {
    let parsed = form
        .text("scope")
        .map(|words| words.split_whitespace().map(str::parse).collect::<Result<_, String>>());
    parsed
        .transpose()
        .map_err(|why| Refusal(OAuthError::InvalidScope, Code::InvalidParams.error(why)))
}

fn in_words(scopes: &Scopes) -> String {
    names::join(scopes.iter().map(|scope| scope.as_str()), " ")
}

fn seconds_until(end: Time) -> u64 {
    end.since(Time::now()).as_secs()
}

pub async fn token(request: &mut Request<'_>) -> Outcome {
    let form = request.form().await?;
    let (audience, algorithm) =
        (form.parsed("audience")?, form.parsed::<JwtAlgorithm>("algorithm")?);
    let jwt = (audience.is_some() || algorithm.is_some()).then(|| JwtOptions {
        algorithm: algorithm.unwrap_or_default(),
        audience,
        ttl_seconds: None,
    });
    let login = match form.required("grant_type")? {
        "client_credentials" => return for_service(request, &form, jwt).await,
        "refresh_token" => {
            request
                .call(AuthRefresh {
                    refresh_token: form.required("refresh_token")?.into(),
                    jwt,
                    claims: None,
                })
                .await
        }
        DEVICE_GRANT => {
            request
                .call(SsoPoll { device_code: form.required("device_code")?.into(), claims: None })
                .await
        }
        _ => {
            return Err(Refusal(
                OAuthError::UnsupportedGrantType,
                Code::InvalidRequest.error(format!("the grants here are {}", GRANTS.join(", "))),
            ));
        }
    };
    let LoggedInAs { tokens, .. } = login.map_err(grant_refusal)?;
    let tokens = tokens.ok_or("the daemon sent none").or_fail("give out tokens")?;
    let answer = json!({
        "scope": in_words(&tokens.scopes),
        "access_token": tokens.access_token,
        "token_type": "Bearer",
        "expires_in": seconds_until(tokens.expires_at),
        "refresh_token": tokens.refresh_token,
    });
    Ok(response::json(&answer))
}

async fn for_service(request: &Request<'_>, form: &Fields, jwt: Option<JwtOptions>) -> Outcome {
    let Credential::Client(name, secret) = client(request, form)? else {
        return Err(Code::Unauthorized
            .error("this grant takes a service's name and secret")
            .into());
    };
    let minted = request
        .call(AuthService { name: Some(name), secret, scopes: scopes(form)?, jwt, claims: None })
        .await;
    let issued = minted.map_err(|error| {
        if error.code == Code::InsufficientScope { grant_refusal(error) } else { error.into() }
    })?;
    Ok(response::json(&json!({
        "access_token": issued.token,
        "token_type": "Bearer",
        "expires_in": issued.info.expires_at.map(seconds_until),
        "scope": in_words(&issued.info.scopes),
    })))
}

pub async fn authorize_device(request: &mut Request<'_>) -> Outcome {
    let form = request.form().await?;
    let by_header = match request.credential()? {
        Some(Credential::Client(name, _)) => name.as_str().parse().ok(),
        _ => None,
    };
    let device = form.parsed("device_name")?.or(form.parsed("client_id")?).or(by_header);
    let device_name =
        device.ok_or_else(|| Code::InvalidRequest.error("the parameter `client_id` is missing"))?;
    Ok(response::json(
        &request.call(SsoStart { device_name, scopes: scopes(&form)?, claims: None }).await?,
    ))
}

pub async fn revoke(request: &mut Request<'_>) -> Outcome {
    let form = request.form().await?;
    // A public client has no secret. If a client does send one, it must be correct (RFC 7009, 2.1).
    let has_secret = |given: &Credential| matches!(given, Credential::Client(_, secret) if !secret.expose().is_empty());
    let (credential, token) =
        (client(request, &form).ok().filter(has_secret), form.required("token")?.into());
    match request.call_as(credential, AuthRevoke { token }).await {
        Err(error) if error.code == Code::Forbidden => {
            Err(Refusal(OAuthError::UnsupportedTokenType, error))
        }
        outcome => Ok(response::json(&outcome?)),
    }
}

pub async fn introspect(request: &mut Request<'_>) -> Outcome {
    let form = request.form().await?;
    let (credential, token) = (client(request, &form)?, form.required("token")?.into());
    let is_bearer = matches!(credential, Credential::Bearer(_));
    let outcome = request.call_as(Some(credential), TokenIntrospect { token }).await;
    let Introspection { token, .. } = outcome.map_err(|error| match error.into() {
        Refusal(OAuthError::InvalidClient, error) if is_bearer => {
            Refusal(OAuthError::InvalidToken, error)
        }
        other => other,
    })?;
    let Some(token) = token else { return Ok(response::json(&json!({"active": false}))) };
    let mut facts = json!({
        "active": true,
        "sub": token.subject,
        "scope": in_words(&token.scopes),
        "jti": token.id,
        "iat": token.created_at.seconds(),
        "namespace": token.namespace,
        "kind": token.kind,
    });
    if let Some(end) = token.expires_at {
        facts["exp"] = end.seconds().into();
    }
    Ok(response::json(&facts))
}

/// What a verifier needs. Its `issuer` is the one in the JWTs that this gateway gives out.
pub fn discovery(gateway: &Gateway, status: Status) -> Result<Value> {
    let id =
        status.vault_id.ok_or_else(|| Code::Uninitialized.error("the vault is not initialised"))?;
    let mut facts = metadata(&gateway.url);
    if !gateway.setup.issues_as_url {
        facts["issuer"] = format!("urn:bursar:{id}").into();
    }
    facts["subject_types_supported"] = json!(["public"]);
    facts["id_token_signing_alg_values_supported"] = json!(JwtAlgorithm::ALL);
    Ok(facts)
}

pub fn metadata(url: &str) -> Value {
    let at = |route: Route| format!("{url}{}", route.path());
    let by_secret = ["client_secret_basic", "client_secret_post"];
    let any = [&by_secret[..], &["none"]].concat();
    json!({
        "issuer": url,
        "token_endpoint": at(Route::Token),
        "device_authorization_endpoint": at(Route::DeviceAuthorization),
        "revocation_endpoint": at(Route::Revoke),
        "introspection_endpoint": at(Route::Introspect),
        "jwks_uri": at(Route::Jwks),
        "grant_types_supported": GRANTS,
        // No grant here uses an authorization endpoint.
        "response_types_supported": ["none"],
        "scopes_supported": Scope::ALL,
        "token_endpoint_auth_methods_supported": any,
        "revocation_endpoint_auth_methods_supported": any,
        "introspection_endpoint_auth_methods_supported": by_secret,
    })
}
