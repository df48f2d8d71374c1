//! The logic of the verification page. The gateway only parses the request and renders the view.

use std::sync::Arc;

use bursar_engine::CallerContext;
use bursar_ipc::gateway::{FederatedUser, PageAction, PageReply, View};
use bursar_model::Action;
use bursar_shared::{
    Code, Error, Result, api::UserCode, methods::MethodId, names::Name, secret::SecretText,
};
use bursar_store::Json;

use super::{
    answer::{pending, require_room_for_device},
    browser_session::BrowserSession,
    cookie::{Cookie, SignedIn},
    row::{DeviceLogin, DeviceLoginAnswer},
    sign_in::{is_same, start_again},
};
use crate::{
    records::Session,
    state::{Call, Engine},
};

pub async fn handle_page_request(
    engine: &Arc<Engine>,
    context: Arc<CallerContext>,
    cookie: Option<SecretText>,
    step: PageAction,
) -> PageReply {
    let mut browser = BrowserSession { engine, context, signed_in: None, new_cookie: None };
    let view = browser.handle(step, cookie).await;
    let signed_in = browser.signed_in.map(|(cookie, user)| (user, cookie.csrf));
    PageReply { view, signed_in, cookie: browser.new_cookie }
}

impl BrowserSession<'_> {
    async fn handle(&mut self, step: PageAction, cookie: Option<SecretText>) -> Result<View> {
        self.engine.state().seal.require_open()?;
        let (mut begun, mut held) = (None, None);
        match cookie.and_then(|text| Cookie::open(&text, &self.engine.state())) {
            Some(Cookie::SigningIn(cookie)) => begun = Some(cookie),
            Some(Cookie::SignedIn(cookie)) => held = Some(cookie),
            None => {}
        }
        match step {
            PageAction::Return(callback) => {
                let signed_in = self.finish(begun.as_ref(), callback).await?;
                self.set_cookie(&Cookie::SignedIn(signed_in))?;
                Ok(View::ToPage { user_code: begun.and_then(|begun| begun.user_code) })
            }
            // Signing out does not contact the issuer, so it works while the issuer is down.
            PageAction::SignOut { csrf } => self.sign_out(held, csrf).await,
            PageAction::Show { user_code, issuer } => {
                self.resume(held).await?;
                match (&self.signed_in, user_code) {
                    (None, user_code) => self.send_to_issuer(issuer, user_code).await,
                    (Some(_), None) => Ok(View::AskForCode),
                    (Some(_), Some(user_code)) => self.show(user_code).await,
                }
            }
            PageAction::Answer { user_code, approve, csrf } => {
                self.resume(held).await?;
                self.answer(user_code, approve, csrf).await
            }
        }
    }

    async fn user_of(&self, cookie: &SignedIn) -> Result<FederatedUser> {
        let session = cookie.session.clone();
        let look = move |call: &mut Call| Session::find(&call.db, &session)?.federated_user(call);
        self.engine.read_unrecorded(self.origin(Action::SsoRefresh), look).await
    }

    /// Leaves the browser signed out if the session has ended or the issuer refuses to refresh it.
    async fn resume(&mut self, cookie: Option<SignedIn>) -> Result<()> {
        let Some(mut cookie) = cookie else { return Ok(()) };
        let resumed = async {
            let mut user = self.user_of(&cookie).await?;
            if self.now() >= cookie.vouched_until {
                cookie = self.refresh(cookie).await?;
                self.set_cookie(&Cookie::SignedIn(cookie.clone()))?;
                user = self.user_of(&cookie).await?;
            }
            Ok::<_, Error>((cookie, user))
        };
        match resumed.await {
            Ok(signed_in) => self.signed_in = Some(signed_in),
            Err(error) if error.code.is_refusal() => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn send_to_issuer(
        &mut self,
        chosen: Option<Name>,
        user_code: Option<UserCode>,
    ) -> Result<View> {
        let all = &self.engine.services.issuers;
        let issuers = all.names_for_sign_in();
        let issuer = match (&chosen, issuers.as_slice()) {
            (Some(name), _) | (None, [name]) => all.named(name)?,
            (None, []) => return Ok(View::ToAccountPage { user_code }),
            (None, _) => return Ok(View::ChooseIssuer { issuers, user_code }),
        };
        let (url, begun) = self.begin(&issuer, user_code).await?;
        self.set_cookie(&Cookie::SigningIn(begun))?;
        Ok(View::ToIssuer { url })
    }

    /// Codes are short, so wrong guesses are rate-limited as they are for an enrolment.
    async fn with_code<T: Send + 'static>(
        &self,
        action: Action,
        code: UserCode,
        work: impl FnOnce(&mut Call, DeviceLogin) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let name = |_| self.signed_in.as_ref().map(|(_, user)| user.name.clone());
        let permit = self
            .engine
            .services
            .throttle
            .admit(MethodId::EnrollGet.rate_limit(), self.context.caller.source(), name)
            .await?;
        let outcome = self
            .write(action, move |call| pending(call, &code).and_then(|login| work(call, login)))
            .await;
        permit.end(&outcome);
        outcome
    }

    async fn show(&self, user_code: UserCode) -> Result<View> {
        let request =
            self.with_code(Action::Method(MethodId::SsoGet), user_code.clone(), |_, login| {
                Ok(login.request.0.into())
            });
        Ok(View::Confirm { request: request.await?, user_code })
    }

    async fn answer(&self, user_code: UserCode, approved: bool, csrf: String) -> Result<View> {
        let action =
            Action::Method(if approved { MethodId::SsoApprove } else { MethodId::SsoDeny });
        let session = match own_session(self.signed_in.as_ref().map(|(cookie, _)| cookie), &csrf) {
            Ok(session) => session,
            Err(error) => return self.write(action, |_| Err(error)).await,
        };
        self.with_code(action, user_code, move |call, login| {
            let session = Session::find(&call.db, &session)?;
            let (user, until) = (session.federated_user(call)?, session.expires_at);
            let answer = if approved {
                require_room_for_device(call, &user.name)?;
                DeviceLoginAnswer::Approved {
                    person: user,
                    until,
                    issuer_epoch: session.operator_epoch,
                }
            } else {
                DeviceLoginAnswer::Denied
            };
            call.db.save(&DeviceLogin { answer: Some(Json(answer)), ..login })?;
            Ok(View::Answered { approved })
        })
        .await
    }

    async fn sign_out(&mut self, cookie: Option<SignedIn>, csrf: String) -> Result<View> {
        // A form posted from another site comes without the cookie, and must not delete it.
        let session = own_session(cookie.as_ref(), &csrf);
        self.write(Action::SsoSignOut, move |call| {
            let session = Session::find(&call.db, &session?)?;
            call.entry.actor.clone_from(&session.operator);
            session.end(call)
        })
        .await?;
        self.new_cookie = Some("".into());
        Ok(View::SignedOut)
    }
}

/// Returns the browser's session id, if the form's CSRF token matches the cookie's.
fn own_session(cookie: Option<&SignedIn>, csrf: &str) -> Result<String> {
    match cookie {
        Some(cookie) if is_same(&cookie.csrf, csrf) => Ok(cookie.session.clone()),
        Some(_) => Err(Code::Forbidden
            .error("this form was not sent from this page")
            .hint("open the device's link again")),
        None => Err(start_again("you are not signed in")),
    }
}
