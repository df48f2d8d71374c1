//! The verification page, as the daemon decides it. The gateway only reads the request and draws the view.

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result, api::UserCode, methods::MethodId, names::Name, secret::SecretText,
    time::Time,
};
use serde::{Deserialize, Serialize};

use super::{
    Answer, DeviceLogin, Request,
    cookie::{Cookie, SignedIn},
    sign_in::{is_same, start_again},
};
use crate::{
    engine::{Call, Context, Engine, Origin},
    identity::sessions::Session,
    oidc::Person,
    store::Json,
};

#[derive(Serialize, Deserialize)]
pub enum Step {
    Show { user_code: Option<UserCode>, issuer: Option<Name> },
    Return(Callback),
    Answer { user_code: UserCode, approve: bool, csrf: String },
    SignOut { csrf: String },
}

/// What an issuer sends the browser back with.
#[derive(Serialize, Deserialize)]
pub struct Callback {
    pub issuer: Name,
    pub state: String,
    pub code: Option<SecretText>,
    pub iss: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "view", rename_all = "snake_case")]
pub enum View {
    ChooseIssuer { issuers: Vec<Name>, user_code: Option<UserCode> },
    ToIssuer { url: String },
    ToPage { user_code: Option<UserCode> },
    AskForCode,
    Confirm { user_code: UserCode, request: Box<Request> },
    Answered { approved: bool },
    SignedOut,
}

#[derive(Serialize, Deserialize)]
pub struct Page {
    pub view: Result<View>,
    /// Who is signed in, and the token for their forms.
    pub signed_in: Option<(Person, String)>,
    /// A new value for the cookie. An empty one deletes it.
    pub cookie: Option<SecretText>,
}

impl Page {
    pub const fn failed(error: Error) -> Self {
        Self { view: Err(error), signed_in: None, cookie: None }
    }
}

pub struct Visitor<'a> {
    pub(super) engine: &'a Arc<Engine>,
    context: Arc<Context>,
    signed_in: Option<(SignedIn, Person)>,
    new_cookie: Option<SecretText>,
}

pub async fn visit(
    engine: &Arc<Engine>,
    context: Arc<Context>,
    cookie: Option<SecretText>,
    step: Step,
) -> Page {
    let mut visitor = Visitor { engine, context, signed_in: None, new_cookie: None };
    let view = visitor.take(step, cookie).await;
    let signed_in = visitor.signed_in.map(|(cookie, person)| (person, cookie.csrf));
    Page { view, signed_in, cookie: visitor.new_cookie }
}

impl Visitor<'_> {
    pub(super) fn now(&self) -> Time {
        (self.engine.env.clock)()
    }

    fn origin(&self, action: &'static str) -> Arc<Origin> {
        Arc::new(Origin::internal(action, self.context.clone()))
    }

    pub(super) async fn write<T: Send + 'static>(
        &self,
        action: &'static str,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let person = self.signed_in.as_ref().map(|(_, person)| person.name.clone());
        let recorded = move |call: &mut Call| {
            call.record();
            call.entry.actor = person.unwrap_or_else(|| call.actor());
            call.memory.seal.require_open().and_then(|()| work(call))
        };
        self.engine.write(self.origin(action), recorded).await.result
    }

    fn set_cookie(&mut self, cookie: &Cookie) -> Result<()> {
        self.new_cookie = Some(cookie.close(&self.engine.memory())?);
        Ok(())
    }

    async fn take(&mut self, step: Step, cookie: Option<SecretText>) -> Result<View> {
        self.engine.memory().seal.require_open()?;
        let (mut begun, mut held) = (None, None);
        match cookie.and_then(|text| Cookie::open(&text, &self.engine.memory())) {
            Some(Cookie::SigningIn(cookie)) => begun = Some(cookie),
            Some(Cookie::SignedIn(cookie)) => held = Some(cookie),
            None => {}
        }
        match step {
            Step::Return(callback) => {
                let signed_in = self.finish(begun.as_ref(), callback).await?;
                self.set_cookie(&Cookie::SignedIn(signed_in))?;
                Ok(View::ToPage { user_code: begun.and_then(|begun| begun.user_code) })
            }
            // It does not ask the issuer, so it works while that is down.
            Step::SignOut { csrf } => self.sign_out(held, csrf).await,
            Step::Show { user_code, issuer } => {
                self.resume(held).await?;
                match (&self.signed_in, user_code) {
                    (None, user_code) => self.send_to_issuer(issuer, user_code).await,
                    (Some(_), None) => Ok(View::AskForCode),
                    (Some(_), Some(user_code)) => self.show(user_code).await,
                }
            }
            Step::Answer { user_code, approve, csrf } => {
                self.resume(held).await?;
                self.answer(user_code, approve, csrf).await
            }
        }
    }

    async fn person_of(&self, cookie: &SignedIn) -> Result<Person> {
        let session = cookie.session.clone();
        let look = move |call: &mut Call| Session::find(&call.db, &session)?.person(call);
        self.engine.peek(self.origin("sso.refresh"), look).await
    }

    /// Leaves the visitor signed out if the session or the issuer says no.
    async fn resume(&mut self, cookie: Option<SignedIn>) -> Result<()> {
        let Some(mut cookie) = cookie else { return Ok(()) };
        let resumed = async {
            let mut person = self.person_of(&cookie).await?;
            if self.now() >= cookie.vouched_until {
                cookie = self.refresh(cookie).await?;
                self.set_cookie(&Cookie::SignedIn(cookie.clone()))?;
                person = self.person_of(&cookie).await?;
            }
            Ok::<_, Error>((cookie, person))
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
        let all = &self.engine.env.issuers;
        let issuers: Vec<_> =
            all.for_sign_in().map(|issuer| issuer.settings.name.clone()).collect();
        let issuer = match (&chosen, issuers.as_slice()) {
            (Some(name), _) | (None, [name]) => all.named(name)?,
            (None, []) => return Err(Code::NotFound.error("this vault has no single sign-on")),
            (None, _) => return Ok(View::ChooseIssuer { issuers, user_code }),
        };
        let (url, begun) = self.begin(issuer, user_code).await?;
        self.set_cookie(&Cookie::SigningIn(begun))?;
        Ok(View::ToIssuer { url })
    }

    /// A code is short, so wrong ones are limited as they are for an enrolment.
    async fn with_code<T: Send + 'static>(
        &self,
        action: &'static str,
        code: UserCode,
        work: impl FnOnce(&mut Call, DeviceLogin) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let name = |_| self.signed_in.as_ref().map(|(_, person)| person.name.clone());
        let turn = self
            .engine
            .env
            .throttle
            .admit(MethodId::EnrollGet, self.context.caller.source(), name)
            .await?;
        let outcome = self
            .write(action, move |call| pending(call, &code).and_then(|login| work(call, login)))
            .await;
        turn.end(&outcome);
        outcome
    }

    async fn show(&self, user_code: UserCode) -> Result<View> {
        let request =
            self.with_code("sso.get", user_code.clone(), |_, login| Ok(login.request.0.into()));
        Ok(View::Confirm { request: request.await?, user_code })
    }

    async fn answer(&self, user_code: UserCode, approved: bool, csrf: String) -> Result<View> {
        let action = if approved { "sso.approve" } else { "sso.deny" };
        let session = match own_session(self.signed_in.as_ref().map(|(cookie, _)| cookie), &csrf) {
            Ok(session) => session,
            Err(error) => return self.write(action, |_| Err(error)).await,
        };
        self.with_code(action, user_code, move |call, login| {
            let session = Session::find(&call.db, &session)?;
            let (person, until) = (session.person(call)?, session.expires_at);
            let answer = if approved { Answer::Approved { person, until } } else { Answer::Denied };
            call.db.save(&DeviceLogin { answer: Some(Json(answer)), ..login })?;
            Ok(View::Answered { approved })
        })
        .await
    }

    async fn sign_out(&mut self, cookie: Option<SignedIn>, csrf: String) -> Result<View> {
        // A form posted from another site comes without the cookie, and must not delete it.
        let session = own_session(cookie.as_ref(), &csrf);
        self.write("sso.sign_out", move |call| {
            let session = Session::find(&call.db, &session?)?;
            call.entry.actor.clone_from(&session.operator);
            session.end(call)
        })
        .await?;
        self.new_cookie = Some("".into());
        Ok(View::SignedOut)
    }
}

/// The session that a form was drawn for, if it is this browser's.
fn own_session(cookie: Option<&SignedIn>, csrf: &str) -> Result<String> {
    match cookie {
        Some(cookie) if is_same(&cookie.csrf, csrf) => Ok(cookie.session.clone()),
        Some(_) => Err(Code::Forbidden
            .error("this form was not sent from this page")
            .hint("open the device's link again")),
        None => Err(start_again("you are not signed in")),
    }
}

fn pending(call: &mut Call, code: &UserCode) -> Result<DeviceLogin> {
    let found = call.db.find::<DeviceLogin>("WHERE user_code = ?", &[&code.as_str()])?;
    let login = found
        .filter(|login| login.answer.is_none() && call.now < login.expires_at)
        .ok_or_else(|| {
            Code::NotFound
                .error(format!("no device is waiting with the code {code}"))
                .hint("check it against what the device shows; a code works once, for ten minutes")
        })?;
    call.note("device", &login.id);
    Ok(login)
}
