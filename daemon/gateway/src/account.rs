//! An operator's login in a browser, which the pages that answer requests and devices share.
//!
//! Those pages are ordinary clients of the daemon, and make each call with the operator's own access
//! token. The daemon therefore has no code for them, and their links confer nothing.

use bursar_ipc::gateway::Credential;
use bursar_shared::{
    Code, Error, Result,
    api::{AuthLogin, AuthLogout, AuthStepUp, AuthWhoami, FactorKind},
    methods::Method,
    names::Namespace,
    refusals,
    secret::SecretText,
};
use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    html,
    request::{Fields, Request},
    response::{self, Response},
};

/// It holds an access token, which cannot approve a request without a second factor.
const COOKIE: &str = "__Host-bursar-approver";

pub struct Account<'a, 'b> {
    request: &'a Request<'b>,
    namespace: Namespace,
    token: Option<SecretText>,
}

pub fn unknown_action() -> Error {
    Code::InvalidRequest.error("this is not a request that the page makes")
}

impl<'a, 'b> Account<'a, 'b> {
    pub fn of(request: &'a Request<'b>, namespace: Namespace) -> Self {
        Self { request, namespace, token: html::cookie(request, COOKIE) }
    }

    pub async fn call<M: Method>(&self, params: M, proof: Option<SecretText>) -> Result<M::Reply> {
        let token = self.token.clone().ok_or_else(refusals::not_logged_in)?;
        let mut params = json!(params);
        if M::ID.access().is_namespaced() {
            params["namespace"] = json!(self.namespace);
        }
        proof.iter().for_each(|proof| params["proof"] = json!(proof));
        self.request.call_untyped(Some(Credential::Bearer(token)), M::ID, params).await
    }

    /// Returns the proof to send with a call that needs a second factor.
    pub async fn step_up(&self, code: &str) -> Result<Option<SecretText>> {
        Ok(self.call(AuthStepUp { code: Some(code.into()), signed: None }, None).await?.proof)
    }

    /// Another site can make the browser send the cookie, but cannot read it to compute this.
    fn csrf_token(&self) -> Option<String> {
        let hash =
            Sha256::new_with_prefix("approval form").chain_update(self.token.as_ref()?.expose());
        Some(HEXLOWER.encode(&hash.finalize()))
    }

    /// Answers a form that logs in or out, and goes on to `page`. For any other form it returns
    /// `None`, once it has checked that the form came from one of these pages.
    pub async fn log_in_or_out(&self, form: &Fields, page: &str) -> Result<Option<Response>> {
        let (action, reload) = (form.required("action")?, html::redirect(page));
        if action == "login" {
            let login = AuthLogin {
                name: form.parsed("name")?,
                password: form.text("password").map(Into::into),
                ..AuthLogin::default()
            };
            let tokens =
                self.request.call(login).await?.tokens.ok_or_else(refusals::unauthorized)?;
            return Ok(Some(html::with_cookie(reload, COOKIE, &tokens.access_token)));
        }
        let expected = self.csrf_token().ok_or_else(refusals::not_logged_in)?;
        if Sha256::digest(form.text("csrf").unwrap_or_default()) != Sha256::digest(expected) {
            return Err(Code::Forbidden
                .error("this form was not sent from this page")
                .hint("nothing was changed; answer again here"));
        }
        if action != "logout" {
            return Ok(None);
        }
        self.call(AuthLogout {}, None)
            .await
            .map(|_| Some(html::with_cookie(reload, COOKIE, &"".into())))
    }

    /// Renders a page. `subject` is awaited only for someone who is logged in, and becomes `request` there.
    pub async fn show(
        &self,
        template: &str,
        mut facts: Value,
        subject: impl Future<Output = Result<Value>>,
        mut problem: Option<Error>,
    ) -> Result<Response> {
        match self.call(AuthWhoami {}, None).await {
            Ok(me) => {
                (facts["person"], facts["csrf"]) = (me.subject.into(), self.csrf_token().into());
                facts["has_totp"] = me.factors.contains(&FactorKind::Totp).into();
                match subject.await {
                    Ok(subject) => facts["request"] = subject,
                    Err(error) => problem = problem.or(Some(error)),
                }
            }
            Err(error)
                if matches!(
                    error.code,
                    Code::Unauthorized | Code::TokenExpired | Code::TokenRevoked
                ) => {}
            Err(error) => problem = problem.or(Some(error)),
        }
        facts["problem"] = problem
            .as_ref()
            .map(|error| json!({ "message": error.message, "hint": error.hint }))
            .into();
        let page = html::render(template, facts)?;
        Ok(match &problem {
            Some(error) => response::failing(page, error),
            None => page,
        })
    }
}
