//! The configured issuers, each with its cached keys.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use bursar_config::IssuerConfig;
use bursar_ipc::sender::issuer::issuer_unavailable;
use bursar_model::{ClaimsRejection, IssuerClaims};
use bursar_shared::{
    Code, Error, Result, escape::visible, names::Name, refusals::unauthorized, secret::SecretText,
    time::Time,
};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::provider::{IssuerConnection, Provider};
use crate::sender::Sender;

/// The least time between two key fetches from an issuer, however many JWTs name unknown keys.
const MIN_FETCH_GAP: Duration = Duration::from_secs(10);
/// After this long an issuer's keys are fetched again, so that a withdrawn key stops working.
const KEYS_FRESH_FOR: Duration = Duration::from_mins(15);
/// While an issuer is unreachable, its cached keys stay valid for this long.
const KEYS_USABLE_FOR: Duration = Duration::from_hours(24);

#[derive(Default)]
pub struct Issuers {
    all: Mutex<Vec<Arc<Issuer>>>,
    last_epoch: AtomicU64,
}

pub struct Issuer {
    pub config: IssuerConfig,
    /// Each login records this, and ends when a reload replaces or removes the issuer.
    pub epoch: String,
    connection: Arc<IssuerConnection>,
    cache: Mutex<Cache>,
    /// When the keys were last fetched. The lock is held during a fetch.
    fetched_at: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Default)]
struct Cache {
    provider: Option<(Arc<Provider>, Instant)>,
    /// Why the last attempt failed.
    failure: Option<Error>,
}

/// Returns a JWT's `iss` claim without verifying it.
pub fn claimed_issuer(token: &SecretText) -> Option<String> {
    let claims: IssuerClaims =
        jsonwebtoken::dangerous::insecure_decode_claims(token.expose()).ok()?;
    claims.text("iss").map(str::to_owned)
}

impl Issuers {
    pub fn new(config: &[IssuerConfig], sender: &Arc<Sender>) -> Self {
        let issuers = Self::default();
        issuers.configure(config, sender);
        issuers
    }

    /// An issuer whose table has not changed keeps its keys and its logins.
    pub fn configure(&self, config: &[IssuerConfig], sender: &Arc<Sender>) {
        let new = |config: &IssuerConfig| Issuer {
            config: config.clone(),
            epoch: self.last_epoch.fetch_add(1, Ordering::Relaxed).to_string(),
            connection: IssuerConnection::new(config.clone(), sender.clone()),
            cache: Mutex::default(),
            fetched_at: None.into(),
        };
        let mut all = self.all.lock();
        let kept_or_new = |config: &IssuerConfig| {
            all.iter()
                .find(|issuer| issuer.config == *config)
                .cloned()
                .unwrap_or_else(|| new(config).into())
        };
        *all = config.iter().map(kept_or_new).collect();
    }

    pub fn require_unchanged(&self, epoch: &str) -> Result<()> {
        let is_there = self.all.lock().iter().any(|issuer| issuer.epoch == epoch);
        is_there.then_some(()).ok_or_else(|| {
            bursar_shared::refusals::revoked("this login ended when its issuer's settings changed")
        })
    }

    /// Returns the issuer that a JWT claims to be from. This only selects the keys to verify with.
    pub fn claimed_by(&self, token: &SecretText) -> Option<Arc<Issuer>> {
        let all = self.all.lock().clone();
        let mut candidates =
            all.into_iter().filter(|issuer| !issuer.config.audience.is_empty()).peekable();
        candidates.peek()?;
        let claimed = claimed_issuer(token)?;
        candidates.find(|issuer| issuer.config.issuer == claimed)
    }

    fn for_sign_in(&self) -> impl Iterator<Item = Arc<Issuer>> + use<> {
        self.all.lock().clone().into_iter().filter(|issuer| issuer.config.client_id.is_some())
    }

    pub fn names_for_sign_in(&self) -> Vec<Name> {
        self.for_sign_in().map(|issuer| issuer.config.name.clone()).collect()
    }

    pub fn named(&self, name: &Name) -> Result<Arc<Issuer>> {
        let found = self.for_sign_in().find(|issuer| issuer.config.name == *name);
        found.ok_or_else(|| Code::NotFound.error(format!("nobody signs in here through `{name}`")))
    }

    /// Fetches the keys needed to verify `token` in advance, since no handler may wait for a
    /// network.
    pub async fn prepare(&self, token: &SecretText) {
        if let Some(issuer) = self.claimed_by(token) {
            issuer.refresh_if(|provider| provider.keys.lacks_key_for(token), MIN_FETCH_GAP).await;
        }
    }
}

impl Issuer {
    fn cached(&self, at_most: Duration) -> Option<Arc<Provider>> {
        let cache = self.cache.lock().provider.clone();
        cache.filter(|(_, since)| since.elapsed() < at_most).map(|(provider, _)| provider)
    }

    async fn refresh_if(&self, is_lacking: impl Fn(&Provider) -> bool, gap: Duration) {
        let is_sufficient =
            |at_most| self.cached(at_most).is_some_and(|provider| !is_lacking(&provider));
        // If the stale keys are still usable, only one caller waits for new ones.
        let guard = match () {
            () if is_sufficient(KEYS_FRESH_FOR) => None,
            () if is_sufficient(KEYS_USABLE_FOR) => self.fetched_at.try_lock().ok(),
            () => Some(self.fetched_at.lock().await),
        };
        let Some(mut fetched_at) =
            guard.filter(|fetched_at| fetched_at.is_none_or(|last| last.elapsed() >= gap))
        else {
            return;
        };
        // Set this before the fetch too, so that a caller who disconnects cannot force another one.
        *fetched_at = Some(Instant::now());
        let outcome = self.connection.discover().await;
        *fetched_at = Some(Instant::now());
        let mut cache = self.cache.lock();
        match outcome {
            Ok(provider) => {
                *cache = Cache { provider: Some((provider.into(), Instant::now())), failure: None }
            }
            Err(error) => {
                tracing::warn!("{}", visible(&error.message));
                cache.failure = Some(error);
            }
        }
    }

    fn outage(&self) -> Error {
        let failure =
            self.cache.lock().failure.clone().filter(|error| error.code == Code::IssuerUnavailable);
        let error = failure
            .unwrap_or_else(|| issuer_unavailable(&self.config.name, "its keys are not known"));
        error.retry_after(MIN_FETCH_GAP)
    }

    pub async fn provider(&self) -> Result<Arc<Provider>> {
        self.refresh_if(|_| false, MIN_FETCH_GAP).await;
        self.cached(KEYS_USABLE_FOR).ok_or_else(|| self.outage())
    }

    /// Returns the claims and expiry of a JWT that this issuer signed for one of `audiences`.
    pub fn verify(
        &self,
        jwt: &SecretText,
        audiences: &[String],
        now: Time,
    ) -> Result<(IssuerClaims, Time)> {
        let provider = self.cached(KEYS_USABLE_FOR).ok_or_else(|| self.outage())?;
        let Ok(claims) = provider.keys.signed(jwt) else {
            let may_be_new =
                provider.keys.lacks_key_for(jwt) && self.cache.lock().failure.is_some();
            return Err(if may_be_new { self.outage() } else { unauthorized() });
        };
        let end = claims
            .valid_until(&self.config.issuer, audiences, (now, self.config.clock_tolerance))
            .map_err(|rejection| self.refusal(rejection))?;
        Ok((claims, end))
    }

    /// For the audit log. A stranger is not told.
    pub fn why_unsigned(&self, jwt: &SecretText) -> Option<&'static str> {
        self.cached(KEYS_USABLE_FOR)?.keys.signed(jwt).err()
    }

    /// Verifies an ID token that came directly from the issuer. A stranger cannot have chosen its
    /// key id, so an unknown key is fetched at once.
    pub async fn verify_id_token(
        &self,
        id_token: &SecretText,
        now: Time,
    ) -> Result<(IssuerClaims, Time)> {
        self.refresh_if(|provider| provider.keys.lacks_key_for(id_token), Duration::ZERO).await;
        let client = self.config.client_id.as_deref().unwrap_or_default();
        let explain = |error: Error| match self
            .why_unsigned(id_token)
            .filter(|_| error.code == Code::Unauthorized)
        {
            Some(why) => error
                .code
                .error(format!("the ID token from `{}` is refused: {why}", self.config.name)),
            None => error,
        };
        let (claims, end) = self.verify(id_token, &[client.into()], now).map_err(explain)?;
        if claims.text("azp").is_some_and(|party| party != client) {
            return Err(self.refusal(ClaimsRejection::Audience));
        }
        Ok((claims, end))
    }

    /// Use this only for a JWT with a valid signature, because the error reveals the reason.
    pub fn refusal(&self, rejection: ClaimsRejection) -> Error {
        let (code, hint) = match rejection {
            ClaimsRejection::Expired => (Code::TokenExpired, "get a new one from the issuer"),
            ClaimsRejection::NotYetValid => {
                (Code::Unauthorized, "check the clocks of the issuer and of the vault")
            }
            _ => (
                Code::Unauthorized,
                "compare its claims with the issuer's [[oidc]] table in the daemon's config",
            ),
        };
        code.error(format!(
            "the token from `{}` is refused: {}",
            self.config.name,
            rejection.in_words()
        ))
        .hint(hint)
    }
}
