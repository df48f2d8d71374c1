//! Signing a person in at an issuer: the authorization code flow with PKCE, and its silent refresh.

use std::time::Duration;

use bursar_ipc::{
    gateway::{Callback, FederatedUser},
    sender::TokenResponse,
};
use bursar_keys::random;
use bursar_model::Action;
use bursar_shared::{
    Code, Error, Result, api::UserCode, limits, names::Name, secret::SecretText, time::Time,
};
use data_encoding::BASE64URL_NOPAD;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{
    browser_session::BrowserSession,
    cookie::{SignedIn, SigningIn},
};
use crate::{
    identity::nonces::use_nonce,
    oidc::Issuer,
    records::{DisabledPerson, Session},
};

/// A sign-in is refreshed with the issuer after this long, even if its ID token lasts longer.
const MAX_REFRESH_INTERVAL: Duration = Duration::from_mins(15);

fn random_text() -> Result<String> {
    Ok(BASE64URL_NOPAD.encode(&random::bytes::<32>()?))
}

pub fn is_same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}

pub fn start_again(why: &str) -> Error {
    Code::Unauthorized.error(why).hint("open the device's link again")
}

impl BrowserSession<'_> {
    /// Each issuer has its own redirect URI, so that none can be sent another issuer's code.
    fn redirect_uri(&self, issuer: &Name) -> Result<String> {
        Ok(format!("{}/sso/{issuer}/callback", self.engine.services.gateway.require_url()?))
    }

    /// Returns the issuer's URL for the browser, and the state that its cookie must bring back.
    pub async fn begin(
        &self,
        issuer: &Issuer,
        user_code: Option<UserCode>,
    ) -> Result<(String, SigningIn)> {
        let config = &issuer.config;
        let mut url = issuer.provider().await?.authorization_endpoint()?;
        let begun = SigningIn {
            issuer: config.name.clone(),
            state: random_text()?,
            nonce: random_text()?,
            verifier: random_text()?.into(),
            user_code,
            until: self.now() + limits::ENROLMENT_CODE,
        };
        let scopes = config.scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", config.client_id.as_deref().unwrap_or_default()),
            ("redirect_uri", &self.redirect_uri(&config.name)?),
            ("scope", &bursar_shared::names::join(["openid"].into_iter().chain(scopes), " ")),
            ("state", &begun.state),
            ("nonce", &begun.nonce),
            ("code_challenge", &BASE64URL_NOPAD.encode(&Sha256::digest(begun.verifier.expose()))),
            ("code_challenge_method", "S256"),
        ]);
        Ok((url.into(), begun))
    }

    pub async fn finish(&self, begun: Option<&SigningIn>, callback: Callback) -> Result<SignedIn> {
        let name = callback.issuer.clone();
        let issuer = self.engine.services.issuers.named(&name)?;
        let (life, epoch) = (issuer.config.session, issuer.epoch.clone());
        let redeemed = self.redeem(begun, callback).await;
        let csrf = random_text()?;
        self.write(Action::SsoSignIn, move |call| {
            call.note("issuer", &name);
            let (user, vouched_until, refresh_token) =
                redeemed.inspect_err(|error| call.note("why", error))?;
            call.entry.actor.clone_from(&user.name);
            let user = DisabledPerson::filter(&call.db, user)?;
            let session = Session::for_federated_user(call, user, epoch, None, call.now + life)?.id;
            Ok(SignedIn { issuer: name, session, csrf, refresh_token, vouched_until })
        })
        .await
    }

    async fn redeem(
        &self,
        begun: Option<&SigningIn>,
        callback: Callback,
    ) -> Result<(FederatedUser, Time, Option<SecretText>)> {
        let issuer = self.engine.services.issuers.named(&callback.issuer)?;
        let is_answered = |begun: &&SigningIn| {
            begun.issuer == callback.issuer
                && is_same(&begun.state, &callback.state)
                && callback.iss.as_ref().is_none_or(|named| *named == issuer.config.issuer)
                && self.now() < begun.until
        };
        let begun = begun.filter(is_answered).ok_or_else(|| {
            start_again("this sign-in was not begun in this browser, or took too long")
        })?;
        let state = begun.state.clone();
        // An agent's name cannot contain a colon, so this signer never collides with an agent.
        let spend = self.engine.write_internal(Action::SsoSignIn, move |call| {
            use_nonce(&call.db, "sso:state", &state, call.now.seconds())
        });
        if !spend.await? {
            return Err(start_again("this sign-in has been used already"));
        }
        let said = callback
            .error
            .map(|error| format!(", and says: {:.300}", bursar_shared::escape::visible(&error)))
            .unwrap_or_default();
        let code = callback
            .code
            .ok_or_else(|| start_again(&format!("the issuer did not sign you in{said}")))?;
        let redirect_uri = self.redirect_uri(&begun.issuer)?;
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code.expose()),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", begun.verifier.expose()),
        ];
        let granted = issuer.provider().await?.exchange(&grant).await?;
        let (user, until) = self.read(&issuer, &granted, Some(&begun.nonce)).await?;
        Ok((user, until, granted.refresh_token))
    }

    async fn read(
        &self,
        issuer: &Issuer,
        granted: &TokenResponse,
        nonce: Option<&str>,
    ) -> Result<(FederatedUser, Time)> {
        let id_token =
            granted.id_token.as_ref().ok_or_else(|| start_again("the issuer sent no ID token"))?;
        let (claims, end) = issuer.verify_id_token(id_token, self.now()).await?;
        if nonce.is_some_and(|nonce| !is_same(nonce, claims.text("nonce").unwrap_or_default())) {
            return Err(start_again("the ID token belongs to another sign-in"));
        }
        let claims = issuer.provider().await?.add_userinfo(claims, &granted.access_token).await?;
        let user = claims.user(&issuer.config).map_err(|rejection| {
            let subject = claims.text("sub").unwrap_or_default();
            issuer.refusal(rejection).within(format_args!("subject {subject:.200}"))
        })?;
        // The clock tolerance applies to accepting a token, and must not delay the next refresh.
        Ok((user, (end - issuer.config.clock_tolerance).min(self.now() + MAX_REFRESH_INTERVAL)))
    }

    /// Refreshes the sign-in with the issuer, and updates the session's roles from its reply.
    pub async fn refresh(&self, stale: SignedIn) -> Result<SignedIn> {
        let issuer = self.engine.services.issuers.named(&stale.issuer)?;
        let token =
            stale.refresh_token.as_ref().ok_or_else(|| start_again("your sign-in has ended"))?;
        let grant = [("grant_type", "refresh_token"), ("refresh_token", token.expose())];
        let granted = issuer.provider().await?.exchange(&grant).await?;
        // A refresh need not bring an ID token. The issuer has then confirmed the sign-in as it is.
        let (user, vouched_until) = match granted.id_token {
            Some(_) => {
                self.read(&issuer, &granted, None).await.map(|(user, until)| (Some(user), until))?
            }
            None => (None, self.now() + MAX_REFRESH_INTERVAL),
        };
        self.write(Action::SsoRefresh, move |call| {
            let session = Session::find(&call.db, &stale.session)?;
            let user = user.map_or_else(|| session.federated_user(call), Ok)?;
            (call.entry.actor, call.entry.mergeable) = (user.name.clone(), true);
            session.renew_roles(call, user)?;
            let refresh_token = granted.refresh_token.or(stale.refresh_token);
            Ok(SignedIn { refresh_token, vouched_until, ..stale })
        })
        .await
    }
}
