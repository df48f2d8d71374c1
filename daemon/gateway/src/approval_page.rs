//! The page on which an operator answers a request from a phone.

use std::collections::BTreeMap;

use bursar_shared::{
    Code, Error, Result,
    api::{GrantDetail, GrantGet, GrantStatus, RequestApprove, RequestDeny, RequestItem},
    approval::{self, Lifetime},
    error::OrFail,
    names::{self, GrantId},
    time::{Time, brief},
};
use serde_json::{Value, json};

use crate::{
    account::{Account, unknown_action},
    html,
    request::{Fields, Request},
    response::Response,
    routes::Route,
};

struct ApprovalPage<'a, 'b> {
    account: Account<'a, 'b>,
    path: &'a str,
    grant: GrantId,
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
    let page = ApprovalPage {
        account: Account::of(request, namespace),
        path: request.head.uri.path(),
        grant,
    };
    let response = match &form {
        Some(form) => match page.submit(form).await {
            Ok(response) => response,
            Err(error) => page.show(Some(error), Some(form)).await?,
        },
        None => page.show(None, None).await?,
    };
    Ok(html::confined(response))
}

impl ApprovalPage<'_, '_> {
    async fn submit(&self, form: &Fields) -> Result<Response> {
        if let Some(response) = self.account.log_in_or_out(form, self.path).await? {
            return Ok(response);
        }
        match form.required("action")? {
            "approve" => self.approve(form).await?,
            "deny" => {
                let denial = RequestDeny {
                    ids: vec![self.grant.clone()],
                    ttl_seconds: None,
                    reason: form.parsed("reason")?,
                };
                self.account.call(denial, None).await?;
            }
            _ => return Err(unknown_action()),
        }
        Ok(html::redirect(self.path))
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
        let proof = self.account.step_up(code).await?;
        let approval = RequestApprove {
            ids: vec![self.grant.clone()],
            only: Some(only),
            ..lifetime.approval()
        };
        self.account.call(approval, proof).await.map(drop)
    }

    /// A first approval may have settled the link's own grant, and left others of its request waiting.
    async fn detail(&self) -> Result<GrantDetail> {
        let detail = self.account.call(GrantGet { id: self.grant.clone() }, None).await?;
        match detail.items().into_iter().find(|item| item.grant.status == GrantStatus::Pending) {
            Some(item) if item.grant.id != self.grant => {
                self.account.call(GrantGet { id: item.grant.id }, None).await
            }
            _ => Ok(detail),
        }
    }

    /// `sent` is the form that failed, whose choices are kept.
    async fn show(&self, problem: Option<Error>, sent: Option<&Fields>) -> Result<Response> {
        let sent = sent.filter(|form| form.text("for").is_some());
        let subject = async { Ok(describe(&self.detail().await?, sent)) };
        self.account.show(include_str!("approval_page.html"), json!({}), subject, problem).await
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
