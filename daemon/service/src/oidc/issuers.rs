//! The configured issuers, each with its cached keys.

use std::{sync::Arc, time::Duration};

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

/// However many unknown keys are named, an issuer is asked no more often than this.
const ASKING_GAP: Duration = Duration::from_secs(10);
/// After this long its keys are fetched again, so that a withdrawn one stops working.
const FRESH: Duration = Duration::from_mins(15);
/// While it is down, the keys that it last published count for this long.
const USABLE: Duration = Duration::from_hours(24);

pub struct Issuers(Vec<Issuer>);

pub struct Issuer {
    pub settings: IssuerConfig,
    connection: Arc<IssuerConnection>,
    known: Mutex<Known>,
    /// When it was last asked. Held while it is being asked.
    asked_at: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Default)]
struct Known {
    provider: Option<(Arc<Provider>, Instant)>,
    /// Why the last attempt failed.
    failure: Option<Error>,
}

/// A JWT's `iss`, which nothing has checked yet.
pub fn claimed_issuer(token: &SecretText) -> Option<String> {
    let claims: IssuerClaims =
        jsonwebtoken::dangerous::insecure_decode_claims(token.expose()).ok()?;
    claims.text("iss").map(str::to_owned)
}

impl Issuers {
    pub fn new(settings: &[IssuerConfig], sender: &Arc<Sender>) -> Self {
        let issuer = |settings: &IssuerConfig| Issuer {
            settings: settings.clone(),
            connection: IssuerConnection::new(settings.clone(), sender.clone()),
            known: Mutex::default(),
            asked_at: None.into(),
        };
        Self(settings.iter().map(issuer).collect())
    }

    /// The issuer that a JWT says it is from, which is only where to look for its key.
    pub fn claimed_by(&self, token: &SecretText) -> Option<&Issuer> {
        let mut takers =
            self.0.iter().filter(|issuer| issuer.settings.audience.is_some()).peekable();
        takers.peek()?;
        let claimed = claimed_issuer(token)?;
        takers.find(|issuer| issuer.settings.issuer == claimed)
    }

    pub fn for_sign_in(&self) -> impl Iterator<Item = &Issuer> {
        self.0.iter().filter(|issuer| issuer.settings.client_id.is_some())
    }

    pub fn named(&self, name: &Name) -> Result<&Issuer> {
        let found = self.for_sign_in().find(|issuer| issuer.settings.name == *name);
        found.ok_or_else(|| Code::NotFound.error(format!("nobody signs in here through `{name}`")))
    }

    /// Fetches what judging `token` will need, since no handler may wait for a network.
    pub async fn prepare(&self, token: &SecretText) {
        if let Some(issuer) = self.claimed_by(token) {
            issuer.refresh_if(|provider| provider.keys.lacks_key_for(token), ASKING_GAP).await;
        }
    }
}

impl Issuer {
    fn cached(&self, at_most: Duration) -> Option<Arc<Provider>> {
        let known = self.known.lock().provider.clone();
        known.filter(|(_, since)| since.elapsed() < at_most).map(|(provider, _)| provider)
    }

    async fn refresh_if(&self, is_lacking: impl Fn(&Provider) -> bool, gap: Duration) {
        let will_do = |at_most| self.cached(at_most).is_some_and(|provider| !is_lacking(&provider));
        // Where old keys will do, only one caller waits for new ones.
        let turn = match () {
            () if will_do(FRESH) => None,
            () if will_do(USABLE) => self.asked_at.try_lock().ok(),
            () => Some(self.asked_at.lock().await),
        };
        let Some(mut asked_at) =
            turn.filter(|asked_at| asked_at.is_none_or(|last| last.elapsed() >= gap))
        else {
            return;
        };
        // Set before too, so that a caller who hangs up cannot have the issuer asked again at once.
        *asked_at = Some(Instant::now());
        let outcome = self.connection.discover().await;
        *asked_at = Some(Instant::now());
        let mut known = self.known.lock();
        match outcome {
            Ok(provider) => {
                *known = Known { provider: Some((provider.into(), Instant::now())), failure: None }
            }
            Err(error) => {
                tracing::warn!("{}", visible(&error.message));
                known.failure = Some(error);
            }
        }
    }

    fn outage(&self) -> Error {
        let failure =
            self.known.lock().failure.clone().filter(|error| error.code == Code::IssuerUnavailable);
        let error = failure
            .unwrap_or_else(|| issuer_unavailable(&self.settings.name, "its keys are not known"));
        error.retry_after(ASKING_GAP)
    }

    pub async fn provider(&self) -> Result<Arc<Provider>> {
        self.refresh_if(|_| false, ASKING_GAP).await;
        self.cached(USABLE).ok_or_else(|| self.outage())
    }

    /// The claims of a JWT that this issuer signed for `audience`, and when it ends.
    pub fn verify(
        &self,
        jwt: &SecretText,
        audience: &str,
        now: Time,
    ) -> Result<(IssuerClaims, Time)> {
        let provider = self.cached(USABLE).ok_or_else(|| self.outage())?;
        let Some(claims) = provider.keys.signed(jwt) else {
            let may_be_new =
                provider.keys.lacks_key_for(jwt) && self.known.lock().failure.is_some();
            return Err(if may_be_new { self.outage() } else { unauthorized() });
        };
        let end = claims
            .valid_until(&self.settings.issuer, audience, now)
            .map_err(|flaw| self.refusal(flaw))?;
        Ok((claims, end))
    }

    /// For an ID token that came straight from the issuer, whose unknown key is no stranger's invention.
    pub async fn verify_own(
        &self,
        id_token: &SecretText,
        now: Time,
    ) -> Result<(IssuerClaims, Time)> {
        self.refresh_if(|provider| provider.keys.lacks_key_for(id_token), Duration::ZERO).await;
        let client = self.settings.client_id.as_deref().unwrap_or_default();
        let (claims, end) = self.verify(id_token, client, now)?;
        if claims.text("azp").is_some_and(|party| party != client) {
            return Err(self.refusal(ClaimsRejection::Audience));
        }
        Ok((claims, end))
    }

    /// Only a JWT with a good signature is told what is wrong with it.
    pub fn refusal(&self, flaw: ClaimsRejection) -> Error {
        let (code, hint) = match flaw {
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
            self.settings.name,
            flaw.in_words()
        ))
        .hint(hint)
    }
}
