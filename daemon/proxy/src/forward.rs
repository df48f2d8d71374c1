//! Forwards one request through the proxy.

use std::sync::Arc;

use bursar_ipc::proxy::{OpenStream, Permit};
use bursar_shared::{
    Code, Error, Result,
    api::{HostPort, Placement},
    limits,
    route_targets::Protocol,
    time::brief,
    web::root_cause,
};
use futures_util::StreamExt;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::{
    Request, Response, StatusCode,
    body::{Body as _, Incoming},
    ext::ReasonPhrase,
    header::{self, HeaderValue},
    http::request::Parts,
    upgrade::OnUpgrade,
};
use hyper_util::rt::TokioIo;
use tokio::io::{BufReader, split};

use crate::{
    aws,
    body::{Body, whole_body},
    decoys,
    exchange::Exchange,
    git::{self, Push},
    grpc, headers, links,
    mint::Credential,
    outbound,
    permit::{self, Inspected},
    refusal::{Refusal, Shape},
    scrub::Scrubber,
    websocket,
};

pub async fn answer(exchange: &Arc<Exchange>, request: Request<Incoming>) -> Response<Body> {
    let (head, body) = request.into_parts();
    let shape = Shape::for_request(&head);
    exchange.activity.touch();
    let response = forward(exchange, head, body).await;
    exchange.activity.touch();
    response.unwrap_or_else(|refusal| {
        let mut response = refusal.response(shape);
        note_refusal(exchange, &refusal.1);
        // pip and urllib show the reason phrase, and not the body.
        if let (Some(_), Ok(phrase)) =
            (&exchange.target.host, ReasonPhrase::try_from(refusal.message()))
        {
            response.extensions_mut().insert(phrase);
        }
        response
    })
}

/// A connection that is refused as a whole has been noted already.
fn note_refusal(Exchange { target, .. }: &Exchange, error: &Error) {
    if let (Some(run), Some(host), None) = (&target.run, &target.host, &target.refusal) {
        run.note_refusal(host, error);
    }
}

async fn forward(
    exchange: &Arc<Exchange>,
    mut head: Parts,
    body: Incoming,
) -> Result<Response<Body>, Refusal> {
    let (proxy, length) = (&exchange.proxy, body.size_hint().exact());
    let mut body = decoys::searched(exchange, &head, body).await?;
    if let Some(refusal) = &exchange.target.refusal {
        return Err(refusal.clone());
    }
    require_same_host(exchange, &head).await?;
    require_supported(&head)?;

    let revocations = proxy.daemon.watch_revocations();
    let Inspected { asked, push, signed_body } =
        permit::inspect(exchange, &head, &mut body).await?;
    let permit = match (permit::obtain(exchange, &head, &mut body, &asked).await, push) {
        (Err(error), Some(push)) if error.code != Code::Unauthorized => {
            return reject_push(exchange, &push, body, error).await;
        }
        (permit, _) => permit?,
    };
    let credential = credential(exchange, &permit).await?;
    let key = if let Some(Credential::Key(key)) = &credential { Some(key) } else { None };
    let mut request = outbound::request(&head, (body, length), &permit, key).ok_or_else(|| {
        Code::InvalidRequest.error("the request's path or headers cannot be sent on")
    })?;
    if let (Some(Credential::Aws(keys)), Some(call)) = (&credential, &asked.aws) {
        aws::sign::sign(&mut request, keys, call, &signed_body)?;
    }
    let scrubber = proxy.scrubbers.of(&permit.auth, credential.as_ref())?;
    let upstream = send(exchange, request, &head, &scrubber).await?;
    if let Some(source) =
        permit.source.as_ref().filter(|_| upstream.status() == StatusCode::UNAUTHORIZED)
    {
        proxy.minted.renew_soon(source).await;
    }

    let (owner, stream) = (
        proxy.clone(),
        OpenStream { grant: permit.grant, run: asked.run, placeholder: asked.placeholder },
    );
    let until_refused = async move { owner.daemon.until_refused(revocations, stream).await };
    if upstream.status().is_informational() {
        let is_websocket =
            websocket::is_asked_for(&head.headers) && websocket::is_asked_for(upstream.headers());
        let client = head.extensions.remove::<OnUpgrade>().filter(|_| is_websocket);
        let client = client
            .ok_or_else(|| Code::Failed.error("the upstream switched to another protocol"))?;
        return Ok(switch_to_websocket(exchange, client, upstream, scrubber, until_refused));
    }
    let mut response = match permit.auth {
        Placement::Aws => scrubber.response_in_place(upstream, exchange.activity.clone()),
        _ => scrubber.response(upstream, exchange.activity.clone())?,
    };
    if let Some(base_url) = &permit.base_url {
        links::rewrite(response.headers_mut(), &permit.upstream, base_url);
    }
    // One gRPC call can carry any number of messages, so it ends with its grant.
    if grpc::is_framed(&head.headers) && !response.body().is_end_stream() {
        response = response.map(|body| {
            StreamBody::new(BodyStream::new(body).take_until(until_refused)).boxed_unsync()
        });
    }
    Ok(response)
}

async fn credential(exchange: &Exchange, permit: &Permit) -> Result<Option<Credential>> {
    let (Some(secret), Some(source)) = (permit.key.clone(), permit.source.clone()) else {
        return Ok(permit.key.clone().map(Credential::Key));
    };
    // A task of its own goes on if this client leaves.
    let proxy = exchange.proxy.clone();
    let minting = tokio::spawn(async move {
        proxy.minted.credential(&proxy.daemon, &proxy.upstreams, &source, &secret).await
    });
    exchange
        .activity
        .keep_alive_during(minting)
        .await
        .map_err(|_| Code::Internal.error("making the route's credential failed"))?
        .map(Some)
}

/// Answers as the server would reject each ref, so that git prints the reason beside it.
async fn reject_push(
    exchange: &Exchange,
    push: &Push,
    mut body: Body,
    error: Error,
) -> Result<Response<Body>, Refusal> {
    let Some(report) =
        push.rejection(&format!("Bursar: {}", error.message)).filter(|_| !push.updates.is_empty())
    else {
        return Err(error.into());
    };
    note_refusal(exchange, &error);
    // git reads the answer only once it has sent its whole pack.
    while let Some(Ok(_)) = body.frame().await {}
    let mut response = Response::new(whole_body(report));
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(git::RESULT_TYPE));
    response.headers_mut().insert(
        bursar_shared::api::PROXY_ERROR_HEADER,
        HeaderValue::from_static(error.code.as_str()),
    );
    Ok(response)
}

async fn send(
    Exchange { proxy, activity, .. }: &Exchange,
    request: Request<Body>,
    head: &Parts,
    scrubber: &Scrubber,
) -> Result<Response<Incoming>, Refusal> {
    // Time spent waiting for the daemon must not count towards the upstream's idle time-out.
    activity.touch();
    tokio::select! {
        answered = proxy.upstreams.send(request, head.version) => answered.map_err(|error| {
            let cause = scrubber.text(&root_cause(&error));
            Code::Failed.error(format!("cannot reach the route's upstream: {cause}")).into()
        }),
        () = activity.idle_for(proxy.idle_timeout) => {
            let silence = format!("the upstream was silent for {}", brief(proxy.idle_timeout));
            Err(Refusal(StatusCode::GATEWAY_TIMEOUT, Code::Failed.error(silence)))
        }
    }
}

async fn require_same_host(exchange: &Exchange, head: &Parts) -> Result<(), Refusal> {
    let (Some(run), Some(host)) = (&exchange.target.run, &exchange.target.host) else {
        // In HTTP/2 every request has an authority.
        if head.uri.authority().is_some() && head.version != hyper::Version::HTTP_2 {
            return Err(Code::InvalidRequest
                .error("this is not a forward proxy, and takes no other host's URL")
                .hint("use the route's base URL, or start the run with --https-proxy")
                .into());
        }
        return Ok(());
    };
    let default_port = if run.protocol_of(host) == Some(Protocol::Https) { 443 } else { 80 };
    let in_headers = head
        .headers
        .get_all(header::HOST)
        .into_iter()
        .map(|value| value.to_str().unwrap_or_default());
    let mut named = in_headers.chain(head.uri.authority().map(|authority| authority.as_str()));
    if named.all(|name| HostPort::with_default_port(name, default_port).as_ref() == Ok(host)) {
        return Ok(());
    }
    let error = Code::Forbidden
        .error(format!("the request names another host than {host}, which it was sent to"))
        .hint("connect to the host that you mean");
    Err(run.report_refusal(&exchange.proxy.daemon, host, error).await.into())
}

fn switch_to_websocket(
    exchange: &Arc<Exchange>,
    client: OnUpgrade,
    mut upstream: Response<Incoming>,
    scrubber: Arc<Scrubber>,
    until_refused: impl Future<Output = ()> + Send + 'static,
) -> Response<Body> {
    let mut response = scrubber.head(upstream.status(), upstream.headers());
    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    response.headers_mut().insert(header::UPGRADE, HeaderValue::from_static("websocket"));
    let (server, streams, exchange) =
        (hyper::upgrade::on(&mut upstream), &exchange.streams, exchange.clone());
    streams.spawn(async move {
        let Exchange { target, activity, proxy, .. } = &*exchange;
        let Ok((client, server)) = tokio::try_join!(client, server) else { return };
        let halves = |stream| split(BufReader::new(TokioIo::new(stream)));
        let ((from_client, to_client), (from_server, to_server)) = (halves(client), halves(server));
        let decoys = target.run.as_ref().and_then(|run| run.decoys.clone());
        let ended = target.run.as_ref().map(|run| run.ended.clone()).unwrap_or_default();
        let decoy = tokio::select! {
            decoy = websocket::from_client(from_client, to_server, decoys, activity) => decoy.ok(),
            _ = websocket::from_server(from_server, to_client, scrubber.masker.clone(), activity) => None,
            () = until_refused => None,
            () = ended.cancelled() => None,
            () = activity.idle_for(proxy.idle_timeout) => None,
        };
        if let Some((run, index)) = target.run.as_ref().zip(decoy) {
            decoys::report(&exchange, run, index).await;
        }
    });
    response
}

fn require_supported(head: &Parts) -> Result<(), Refusal> {
    if head.uri.path().len() + head.method.as_str().len() > limits::URL_BYTES {
        return Err(Error::too_large("the path", limits::URL_BYTES, "bytes").into());
    }
    // An offer to upgrade to HTTP/2 can be ignored.
    if headers::words(&head.headers, header::UPGRADE)
        .iter()
        .any(|to| to != "h2c" && to != "websocket")
    {
        let error =
            Code::InvalidRequest.error("the proxy upgrades a connection to WebSocket alone");
        return Err(Refusal(StatusCode::NOT_IMPLEMENTED, error));
    }
    Ok(())
}
