//! The calls to an issuer, each of which a sender process makes.

use std::{sync::Arc, time::Duration};

use bursar_config::IssuerConfig;
use bursar_ipc::sender::{
    Discovery, Endpoints, IssuerRequest, KeySource, SenderJob, TokenResponse, UserInfo,
    issuer::{issuer_unavailable, secure_endpoint},
};
use bursar_model::IssuerClaims;
use bursar_shared::{Result, secret::SecretText, urls::Url};
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use super::key_set::KeySet;
use crate::sender::{self, Sender};

/// Anyone who reaches the gateway can start a sign-in, and each request to an issuer takes a
/// process.
const REQUESTS_AT_ONCE: usize = 8;
/// Covers the wait for a permit, and a sender's own time-outs for the two requests of a discovery.
const TIMEOUT: Duration = Duration::from_secs(20);

pub struct IssuerConnection {
    config: IssuerConfig,
    sender: Arc<Sender>,
    permits: Semaphore,
}

/// An issuer's endpoints and keys, from its latest discovery.
pub struct Provider {
    connection: Arc<IssuerConnection>,
    endpoints: Endpoints,
    pub keys: KeySet,
}

impl IssuerConnection {
    pub fn new(config: IssuerConfig, sender: Arc<Sender>) -> Arc<Self> {
        Arc::new(Self { config, sender, permits: Semaphore::new(REQUESTS_AT_ONCE) })
    }

    async fn ask<T: DeserializeOwned>(&self, request: IssuerRequest) -> Result<T> {
        let name = &self.config.name;
        let asking = async {
            let _permit = self.permits.acquire().await;
            let authorities = sender::authorities(self.config.ca_file.clone()).await?;
            self.sender
                .ask(&SenderJob::AskIssuer { name: name.clone(), request, authorities })
                .await
        };
        let reply = tokio::time::timeout(TIMEOUT, asking)
            .await
            .map_err(|_| issuer_unavailable(name, "no answer came in time"))?;
        reply.map_err(|error| issuer_unavailable(name, &error.message))?
    }

    pub async fn discover(self: &Arc<Self>) -> Result<Provider> {
        let config = &self.config;
        let on_file = config
            .keys_on_file()
            .map_err(|error| issuer_unavailable(&config.name, &error.message))?;
        let keys = on_file
            .map(KeySource::Text)
            .or(config.jwks_uri.clone().map(KeySource::Url))
            .unwrap_or(KeySource::Discovery);
        let request = IssuerRequest::Discover {
            issuer: config.issuer.clone(),
            keys,
            needs_endpoints: config.client_id.is_some(),
        };
        let Discovery { endpoints, keys } = self.ask(request).await?;
        Ok(Provider { connection: self.clone(), endpoints, keys: KeySet::new(keys) })
    }
}

impl Provider {
    fn endpoint(&self, url: &Option<String>, what: &str) -> Result<Url> {
        secure_endpoint(&self.connection.config.name, url.as_deref(), what)
    }

    pub fn authorization_endpoint(&self) -> Result<Url> {
        self.endpoint(&self.endpoints.authorization_endpoint, "authorization endpoint")
    }

    /// Exchanges a code or a refresh token for tokens.
    pub async fn exchange(&self, grant: &[(&str, &str)]) -> Result<TokenResponse> {
        let config = &self.connection.config;
        let request = IssuerRequest::Token {
            endpoint: self.endpoint(&self.endpoints.token_endpoint, "token endpoint")?.into(),
            client_id: config.client_id.clone().unwrap_or_default(),
            client_secret: config.client_secret()?,
            grant: grant.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
        };
        self.connection.ask(request).await
    }

    /// Adds the claims from userinfo, since many issuers keep groups out of the ID token. If both
    /// have a claim, the ID token's value is used. If userinfo fails, the ID token's claims stand alone.
    pub async fn add_userinfo(
        &self,
        claims: IssuerClaims,
        access_token: &SecretText,
    ) -> Result<IssuerClaims> {
        let Some(endpoint) = self.endpoints.userinfo_endpoint.clone() else { return Ok(claims) };
        let request = IssuerRequest::UserInfo { endpoint, access_token: access_token.clone() };
        let name = &self.connection.config.name;
        let verified = self.connection.ask(request).await.and_then(|reply| match reply {
            UserInfo::Plain(fields) => Ok(IssuerClaims(fields)),
            UserInfo::Signed(jwt) => {
                self.keys.signed(&jwt).map_err(|why| issuer_unavailable(name, why))
            }
        });
        let mut more = match verified {
            Ok(more) => more,
            Err(error) => {
                tracing::warn!(
                    "a sign-in goes on without userinfo: {}",
                    bursar_shared::escape::visible(&error.message)
                );
                return Ok(claims);
            }
        };
        if more.text("sub").is_none_or(|subject| Some(subject) != claims.text("sub")) {
            return Err(issuer_unavailable(
                &self.connection.config.name,
                "its userinfo is about someone else",
            ));
        }
        more.0.extend(claims.0);
        Ok(more)
    }
}
