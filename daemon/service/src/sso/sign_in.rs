//! Signing a person in at an issuer: the authorization code flow with PKCE, and its silent refresh.

use std::time::Duration;

use bursar_ipc::{
    gateway::{Callback, FederatedUser},
    sender::TokenResponse,
};
use bursar_keys::random;
use bursar_model::{Action, TOLERANCE};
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
use crate::{identity::nonces::use_nonce, oidc::Issuer, records::Session};

/// However long its ID token lasts, an issuer is asked again after this.
const LONGEST_UNASKED: Duration = Duration::from_mins(15);

fn unguessable() -> Result<String> {
    Ok(BASE64URL_NOPAD.encode(&random::bytes::<32>()?))
}

pub fn is_same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}

pub fn start_again(why: &str) -> Error {
    Code::Unauthorized.error(why).hint("open the device's link again")
}

impl BrowserSession<'_> {
    /// Each issuer has its own, so that none can have another's code sent to it.
    fn redirect_uri(&self, issuer: &Name) -> Result<String> {
        Ok(format!("{}/sso/{issuer}/callback", self.engine.services.gateway.require_url()?))
    }

    /// Where to send the browser, and what it must bring back.
    pub async fn begin(
        &self,
        issuer: &Issuer,
        user_code: Option<UserCode>,
    ) -> Result<(String, SigningIn)> {
        let settings = &issuer.settings;
        let mut url = issuer.provider().await?.authorization_endpoint()?;
        let begun = SigningIn {
            issuer: settings.name.clone(),
            state: unguessable()?,
            nonce: unguessable()?,
            verifier: unguessable()?.into(),
            user_code,
            until: self.now() + limits::ENROLMENT_CODE,
        };
        let scopes = settings.scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", settings.client_id.as_deref().unwrap_or_default()),
            ("redirect_uri", &self.redirect_uri(&settings.name)?),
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
        let vouched = self.redeem(begun, callback).await;
        let life = self.engine.services.issuers.named(&name)?.settings.session;
        let csrf = unguessable()?;
        self.write(Action::SsoSignIn, move |call| {
            call.note("issuer", &name);
            let (person, vouched_until, refresh_token) =
                vouched.inspect_err(|error| call.note("why", error))?;
            call.entry.actor.clone_from(&person.name);
            let session = Session::for_federated_user(call, person, None, call.now + life)?.id;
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
                && callback.iss.as_ref().is_none_or(|named| *named == issuer.settings.issuer)
                && self.now() < begun.until
        };
        let begun = begun.filter(is_answered).ok_or_else(|| {
            start_again("this sign-in was not begun in this browser, or took too long")
        })?;
        let state = begun.state.clone();
        // No agent's name holds a colon.
        let spend = self.engine.write_internal(Action::SsoSignIn, move |call| {
            use_nonce(&call.db, "sso:state", &state, call.now.seconds())
        });
        if !spend.await? {
            return Err(start_again("this sign-in has been used already"));
        }
        let code = callback.code.ok_or_else(|| start_again("the issuer did not sign you in"))?;
        let redirect_uri = self.redirect_uri(&begun.issuer)?;
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code.expose()),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", begun.verifier.expose()),
        ];
        let granted = issuer.provider().await?.trade(&grant).await?;
        let (person, until) = self.read(issuer, &granted, Some(&begun.nonce)).await?;
        Ok((person, until, granted.refresh_token))
    }

    async fn read(
        &self,
        issuer: &Issuer,
        granted: &TokenResponse,
        nonce: Option<&str>,
    ) -> Result<(FederatedUser, Time)> {
        let id_token =
            granted.id_token.as_ref().ok_or_else(|| start_again("the issuer sent no ID token"))?;
        let (claims, end) = issuer.verify_own(id_token, self.now()).await?;
        if nonce.is_some_and(|nonce| !is_same(nonce, claims.text("nonce").unwrap_or_default())) {
            return Err(start_again("the ID token belongs to another sign-in"));
        }
        let claims = issuer.provider().await?.complete(claims, &granted.access_token).await?;
        let person = claims.person(&issuer.settings).map_err(|flaw| {
            let subject = claims.text("sub").unwrap_or_default();
            issuer.refusal(flaw).within(format_args!("subject {subject:.200}"))
        })?;
        // The tolerance is for taking a token, not for how long its word then holds.
        Ok((person, (end - TOLERANCE).min(self.now() + LONGEST_UNASKED)))
    }

    /// Has the issuer vouch again, and takes the roles that it gives now.
    pub async fn refresh(&self, stale: SignedIn) -> Result<SignedIn> {
        let issuer = self.engine.services.issuers.named(&stale.issuer)?;
        let token =
            stale.refresh_token.as_ref().ok_or_else(|| start_again("your sign-in has ended"))?;
        let grant = [("grant_type", "refresh_token"), ("refresh_token", token.expose())];
        let granted = issuer.provider().await?.trade(&grant).await?;
        let (person, vouched_until) = self.read(issuer, &granted, None).await?;
        self.write(Action::SsoRefresh, move |call| {
            (call.entry.actor, call.entry.foldable) = (person.name.clone(), true);
            Session::find(&call.db, &stale.session)?.renew_roles(call, person)?;
            let refresh_token = granted.refresh_token.or(stale.refresh_token);
            Ok(SignedIn { refresh_token, vouched_until, ..stale })
        })
        .await
    }
}
