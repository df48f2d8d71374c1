//! Tells the key holder what a request does, and obtains its permit. For a request that needs an
//! approval of its own, that includes showing it and waiting for the answer.

use std::sync::Arc;

use bursar_ipc::proxy::{GitCall, OpenStream, Permit, PermitRequest, ProxyReply, ProxyRequest};
use bursar_shared::{
    Code, Error, Result,
    api::{HeldRequest, Placement},
    limits,
    names::GrantId,
};
use data_encoding::BASE64;
use hyper::{Method, body::Bytes, header::CONTENT_ENCODING, http::request::Parts};

use crate::{
    aws,
    body::{Body, peek, peek_whole},
    exchange::{Exchange, Proxy},
    git::{self, Push, Unread},
    headers, outbound,
};

/// What has been learned of a request.
pub struct Inspected {
    pub asked: PermitRequest,
    pub push: Option<Push>,
    /// The whole body, if an AWS signature or the name of the call needs it.
    pub signed_body: Bytes,
}

pub async fn inspect(exchange: &Exchange, head: &Parts, body: &mut Body) -> Result<Inspected> {
    let (target, path) = (&exchange.target, head.uri.path());
    let asked = PermitRequest {
        placeholder: outbound::placeholder_of(head),
        method: head.method.to_string(),
        path: path.to_owned(),
        run: target.run.as_ref().map(|run| run.id.clone()),
        host: target.host.clone(),
        aws: aws::call::scope(head),
        git: git::list_refs(path, head.uri.query()),
        shown: None,
        approval: None,
    };
    // This comes before the permit, which may wait for the disk or for an operator.
    if let Some(slot) = target.slot.as_ref().filter(|slot| slot.is_unauthenticated())
        && is_known(&exchange.proxy, &asked).await
    {
        slot.mark_authenticated();
    }
    let is_push = head.method == Method::POST
        && path.ends_with("/git-receive-pack")
        && !head.headers.contains_key(CONTENT_ENCODING);
    let is_hashed = asked
        .aws
        .as_ref()
        .is_some_and(|call| !aws::call::is_like_s3(&call.service) || aws::s3::deletes_many(head));
    let mut inspected = Inspected { asked, push: None, signed_body: Bytes::new() };
    // Only a caller with a live placeholder can make the proxy hold a body.
    if (is_push || is_hashed) && !is_known(&exchange.proxy, &inspected.asked).await {
        inspected.asked.aws = None;
        return Ok(inspected);
    }
    if is_push {
        let (start, _) = peek(body, |start| {
            start.len() > git::COMMANDS_BYTES || Push::read(start) != Err(Unread::Incomplete)
        })
        .await?;
        inspected.push = Push::read(&start).ok();
        inspected.asked.git =
            inspected.push.as_ref().map(|push| GitCall::Push(push.updates.clone()));
    }
    if is_hashed {
        inspected.signed_body = peek_whole(body, aws::call::BODY_BYTES)
            .await?
            .ok_or_else(|| too_long("the body of an AWS call outside S3", aws::call::BODY_BYTES))?;
    }
    if let Some(call) = &mut inspected.asked.aws {
        // A base URL's path starts with the route's name.
        let own_path = if target.host.is_some() {
            path
        } else {
            path.match_indices('/').nth(1).map_or("", |(start, _)| &path[start..])
        };
        call.operations = aws::call::operations(
            &call.service,
            head,
            target.host.as_ref().map(|host| host.host()),
            own_path,
            &inspected.signed_body,
        );
    }
    Ok(inspected)
}

fn too_long(what: &str, most: usize) -> Error {
    Code::InvalidRequest
        .error(format!("{what} is over the limit of {most} bytes"))
        .hint("nothing was sent; send less at a time")
}

async fn is_known(proxy: &Proxy, asked: &PermitRequest) -> bool {
    let Some(placeholder) = asked.placeholder.clone() else { return false };
    proxy.daemon.ask(ProxyRequest::IsKnown(placeholder, asked.run.clone())).await.is_ok()
}

pub async fn obtain(
    exchange: &Exchange,
    head: &Parts,
    body: &mut Body,
    asked: &PermitRequest,
) -> Result<Permit> {
    let (daemon, mut asked) = (&exchange.proxy.daemon, Box::new(asked.clone()));
    let mut _held = None;
    // A request is asked about, then shown, and then asked about with its answer.
    for _ in 0..3 {
        match daemon.ask(ProxyRequest::Http(asked.clone())).await {
            Ok(ProxyReply::Http(permit)) => return Ok(permit),
            Ok(ProxyReply::ShowRequest(auth)) => asked.shown = Some(show(head, body, &auth).await?),
            Err(error)
                if let Some(id) = error
                    .details
                    .grant_id
                    .clone()
                    .filter(|_| error.code == Code::PendingApproval) =>
            {
                _held = Some(Held(exchange.proxy.clone(), id.clone()));
                let waiting = OpenStream {
                    grant: id.clone(),
                    run: asked.run.clone(),
                    placeholder: asked.placeholder.clone(),
                };
                exchange
                    .activity
                    .keep_alive_during(daemon.ask(ProxyRequest::AwaitAnswer(waiting)))
                    .await?;
                asked.approval = Some(id);
            }
            Err(error) => return Err(error),
            Ok(_) => break,
        }
    }
    Err(Code::Internal.error("the daemon gave another kind of answer"))
}

/// Reads the whole body, so that nothing of the request can change after it has been shown.
async fn show(head: &Parts, body: &mut Body, auth: &Placement) -> Result<HeldRequest> {
    let bytes = peek_whole(body, limits::HELD_BODY_BYTES).await?.ok_or_else(|| {
        too_long("the body of a request that an operator must read", limits::HELD_BODY_BYTES)
    })?;
    let sent = headers::outbound(&head.headers, auth, None).unwrap_or_default();
    let text = str::from_utf8(&bytes).ok();
    Ok(HeldRequest {
        method: head.method.to_string(),
        url: outbound::query(head.uri.query(), auth, None)
            .map(|query| format!("?{query}"))
            .unwrap_or_default(),
        headers: sent
            .iter()
            .map(|(name, value)| format!("{name}: {}", value.as_bytes().escape_ascii()))
            .collect(),
        body: text.map_or_else(|| BASE64.encode(&bytes), str::to_owned),
        is_base64: text.is_none(),
    })
}

/// Withdraws the request from the operators when it is dropped, as when its client goes away.
struct Held(Arc<Proxy>, GrantId);

impl Drop for Held {
    fn drop(&mut self) {
        let (proxy, id) = (self.0.clone(), self.1.clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { proxy.daemon.ask(ProxyRequest::Release(id)).await });
        }
    }
}
