//! The page on which an operator answers a request from a phone.
//!
//! It is an ordinary client of the daemon, and makes each call with the operator's own access token.
//! The daemon therefore has no code for it, and its link confers nothing.

use std::collections::BTreeMap;

use bursar_ipc::gateway::Credential;
use bursar_shared::{
    Code, Error, Result,
    api::{
        AuthLogin, AuthLogout, AuthStepUp, AuthWhoami, FactorKind, GrantDetail, GrantGet,
        GrantStatus, RequestApprove, RequestDeny, RequestItem,
    },
    approval::{self, Lifetime},
    error::OrFail,
    methods::Method,
    names::{self, GrantId, Namespace},
    protocol::http::APPROVAL_PAGE_PATH,
    refusals,
    secret::SecretText,
    time::{Time, brief},
};
use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    html,
    request::{Fields, Request},
    response::{self, Response},
    routes::Route,
};

/// It holds an access token, which lasts an hour and cannot approve without a second factor.
const COOKIE: &str = "__Host-bursar-approver";

struct Visit<'a, 'b> {
    request: &'a Request<'b>,
    namespace: Namespace,
    grant: GrantId,
    token: Option<SecretText>,
}

pub async fn answer(route: Route, request: &mut Request<'_>) -> Result<Response> {
    let form = if route == Route::ApprovalForm { Some(request.form().await?) } else { None };
    let part =
        |name| request.gateway.router.parameter(request.head.uri.path(), name).unwrap_or_default();
    let (Ok(namespace), Ok(grant)) = (part("namespace").parse(), part("grant").parse()) else {
        return Err(Code::NotFound
            .error("this is not the link of a request")
            .hint("copy the link again, whole"));
    };
    let visit = Visit { request, namespace, grant, token: html::cookie(request, COOKIE) };
    let response = match &form {
        Some(form) => match visit.submit(form).await {
            Ok(response) => response,
            Err(error) => visit.show(Some(error), Some(form)).await?,
        },
        None => visit.show(None, None).await?,
    };
    Ok(html::confined(response))
}

fn is_logged_out(error: &Error) -> bool {
    matches!(error.code, Code::Unauthorized | Code::TokenExpired | Code::TokenRevoked)
}

impl Visit<'_, '_> {
    async fn call<M: Method>(&self, params: M, proof: Option<SecretText>) -> Result<M::Reply> {
        let token = self.token.clone().ok_or_else(refusals::not_logged_in)?;
        let mut params = json!(params);
        if M::ID.access().is_namespaced() {
            params["namespace"] = json!(self.namespace);
        }
        proof.iter().for_each(|proof| params["proof"] = json!(proof));
        self.request.call_untyped(Some(Credential::Bearer(token)), M::ID, params).await
    }

    /// Another site can make the browser send the cookie, but cannot read it to compute this.
    fn csrf_token(&self) -> Option<String> {
        let hash =
            Sha256::new_with_prefix("approval form").chain_update(self.token.as_ref()?.expose());
        Some(HEXLOWER.encode(&hash.finalize()))
    }

    async fn submit(&self, form: &Fields) -> Result<Response> {
        let reload =
            html::redirect(&format!("{APPROVAL_PAGE_PATH}/{}/{}", self.namespace, self.grant));
        let action = form.required("action")?;
        if action == "login" {
            let login = AuthLogin {
                name: form.parsed("name")?,
                password: form.text("password").map(Into::into),
                ..AuthLogin::default()
            };
            let tokens =
                self.request.call(login).await?.tokens.ok_or_else(refusals::unauthorized)?;
            return Ok(html::with_cookie(reload, COOKIE, &tokens.access_token));
        }
        let expected = self.csrf_token().ok_or_else(refusals::not_logged_in)?;
        if Sha256::digest(form.text("csrf").unwrap_or_default()) != Sha256::digest(expected) {
            return Err(Code::Forbidden
                .error("this form was not sent from this page")
                .hint("nothing was changed; answer again here"));
        }
        match action {
            "logout" => {
                return self
                    .call(AuthLogout {}, None)
                    .await
                    .map(|_| html::with_cookie(reload, COOKIE, &"".into()));
            }
            "approve" => self.approve(form).await?,
            "deny" => {
                _ = self
                    .call(
                        RequestDeny {
                            ids: vec![self.grant.clone()],
                            ttl_seconds: None,
                            reason: form.parsed("reason")?,
                        },
                        None,
                    )
                    .await?
            }
            _ => {
                return Err(Code::InvalidRequest.error("this is not a request that the page makes"));
            }
        }
        Ok(reload)
    }

    /// The ticked boxes name their grants and paths, so only what was shown can be approved.
    async fn approve(&self, form: &Fields) -> Result<()> {
        let mut only = BTreeMap::<_, Vec<_>>::new();
        for ticked in form.values_by_prefix("item-") {
            let mut words = ticked.split_whitespace();
            let paths = only
                .entry(words.next().unwrap_or_default().parse().or_fail("read the form")?)
                .or_default();
            paths.extend(
                words.map(str::parse).collect::<Result<Vec<_>, _>>().or_fail("read the form")?,
            );
        }
        if only.is_empty() {
            return Err(Code::InvalidParams
                .error("nothing is ticked")
                .hint("tick what to approve, or deny the request"));
        }
        let lifetime: Lifetime = form.required("for")?.parse().or_fail("read the form")?;
        let code = form.text("code").ok_or_else(|| {
            Code::InvalidParams
                .error("the code is missing")
                .hint("approving here takes the code from your authenticator")
        })?;
        let stepped_up =
            self.call(AuthStepUp { code: Some(code.into()), signed: None }, None).await?;
        let approval = RequestApprove {
            ids: vec![self.grant.clone()],
            only: Some(only),
            ..lifetime.approval()
        };
        self.call(approval, stepped_up.proof).await.map(drop)
    }

    /// A first approval may have settled the link's own grant, and left others of its request waiting.
    async fn detail(&self) -> Result<GrantDetail> {
        let detail = self.call(GrantGet { id: self.grant.clone() }, None).await?;
        match detail.items().into_iter().find(|item| item.grant.status == GrantStatus::Pending) {
            Some(item) if item.grant.id != self.grant => {
                self.call(GrantGet { id: item.grant.id }, None).await
            }
            _ => Ok(detail),
        }
    }

    /// `sent` is the form that failed, whose choices are kept.
    async fn show(&self, problem: Option<Error>, sent: Option<&Fields>) -> Result<Response> {
        let (mut facts, mut problem) = (json!({}), problem);
        match self.call(AuthWhoami {}, None).await {
            Ok(me) => {
                facts = json!({ "person": me.subject, "csrf": self.csrf_token(), "has_totp": me.factors.contains(&FactorKind::Totp) });
                match self.detail().await {
                    Ok(detail) => {
                        facts["request"] =
                            describe(&detail, sent.filter(|form| form.text("for").is_some()))
                    }
                    Err(error) => problem = problem.or(Some(error)),
                }
            }
            Err(error) if is_logged_out(&error) => {}
            Err(error) => problem = problem.or(Some(error)),
        }
        facts["problem"] = problem
            .as_ref()
            .map(|error| json!({ "message": error.message, "hint": error.hint }))
            .into();
        let page = html::render(include_str!("approval_page.html"), facts)?;
        Ok(match &problem {
            Some(error) => response::failing(page, error),
            None => page,
        })
    }
}

fn describe(detail: &GrantDetail, sent: Option<&Fields>) -> Value {
    let is_ticked = |index: usize, item: &approval::Item| {
        sent.map_or(item.state.is_usable(), |form| form.text(&format!("item-{index}")).is_some())
    };
    let item = |(index, item): (usize, approval::Item)| {
        json!({
            "value": format!("{} {}", item.grant, names::join(&item.paths, " ")),
            "label": item.label,
            "allows": item.allows,
            "state": item.state,
            "is_ticked": is_ticked(index, &item),
        })
    };
    let (lifetimes, initial) = Lifetime::offered(&[detail]);
    let chosen = sent.and_then(|form| form.parsed("for").ok()?).or(lifetimes.get(initial).copied());
    let outcome = |item: &RequestItem| {
        let grant = &item.grant;
        let rest = match grant.status {
            GrantStatus::Approved if grant.this_run => " for this run".to_owned(),
            GrantStatus::Approved => format!(" for {}", brief(grant.expires_at.since(Time::now()))),
            _ => String::new(),
        };
        format!("{}: {}{rest}", approval::wants(grant), grant.status)
    };
    json!({
    "grant": detail.grant,
    "is_pending": detail.grant.status == GrantStatus::Pending,
    "needs_two": detail.approvals_needed > 1,
    "items": approval::items(detail).into_iter().enumerate().map(item).collect::<Value>(),
    "outcomes": detail.items().iter().map(outcome).collect::<Value>(),
    "sections": approval::facts(detail, Time::now()),
    "lifetimes": lifetimes.iter().map(ToString::to_string).collect::<Value>(),
    "chosen": chosen.map(|lifetime| lifetime.to_string()),
    })
}
