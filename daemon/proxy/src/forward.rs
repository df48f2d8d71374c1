//! Forwards one request through the proxy.

use std::{io, sync::Arc, time::Duration};

use bursar_ipc::proxy::{OpenStream, Permit, PermitRequest};
use bursar_shared::{Code, Error, Result, api::HostPort, limits, time::brief, web::root_cause};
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
use tokio_util::task::TaskTracker;

use crate::{
    dial::Dialer,
    grpc, headers,
    idle::Activity,
    key_holder::KeyHolder,
    links, outbound,
    refusal::{Body, Refusal, Shape, whole_body},
    run::Run,
    scrub::{Scrubber, Scrubbers},
    upstream::Upstreams,
    websocket,
};

/// A run's request body of a known size up to this is searched for decoys before anything is sent.
const SEARCHED_FIRST_BYTES: u64 = 256 << 10;

pub struct Proxy {
    pub daemon: KeyHolder,
    pub dialer: Arc<Dialer>,
    pub upstreams: Upstreams,
    pub idle_timeout: Duration,
    pub scrubbers: Scrubbers,
}

/// Whose connection this is, and what it was trying to reach.
pub struct Target {
    pub run: Option<Arc<Run>>,
    /// `None` for a base URL.
    pub host: Option<HostPort>,
    /// If given, it is the answer to every request, and nothing is forwarded.
    pub refusal: Option<Refusal>,
}

/// What the requests of one connection share.
pub struct Exchange {
    pub proxy: Arc<Proxy>,
    pub target: Target,
    pub activity: Activity,
    pub streams: TaskTracker,
}

impl Exchange {
    pub async fn answer(self: &Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let shape = Shape::for_request(request.headers());
        self.activity.touch();
        let response = self.forward(request).await;
        self.activity.touch();
        response.unwrap_or_else(|refusal| {
            let mut response = refusal.response(shape);
            if let (Some(run), Some(host)) = (&self.target.run, &self.target.host) {
                if self.target.refusal.is_none() {
                    run.note_refusal(host, &refusal.1);
                }
                // pip and urllib show the reason phrase, and not the body.
                ReasonPhrase::try_from(refusal.message())
                    .into_iter()
                    .for_each(|phrase| drop(response.extensions_mut().insert(phrase)));
            }
            response
        })
    }

    async fn forward(
        self: &Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        let (proxy, (mut head, body)) = (&self.proxy, request.into_parts());
        let body = self.searched_for_decoys(&head, body).await?;
        if let Some(refusal) = &self.target.refusal {
            return Err(refusal.clone());
        }
        self.require_same_host(&head).await?;
        require_supported(&head)?;

        let (placeholder, run) =
            (outbound::placeholder_of(&head), self.target.run.as_ref().map(|run| run.id.clone()));
        let revocations = proxy.daemon.watch_revocations();
        let asked = PermitRequest {
            placeholder: placeholder.clone(),
            method: head.method.to_string(),
            path: head.uri.path().to_owned(),
            run: run.clone(),
            host: self.target.host.clone(),
        };
        let permit = proxy.daemon.permit_request(asked).await?;
        let scrubber = proxy.scrubbers.of(&permit.auth, permit.key.as_ref())?;
        let upstream = self.send(&head, body, &permit, &scrubber).await?;

        let (exchange, stream) =
            (self.clone(), OpenStream { grant: permit.grant, run, placeholder });
        let until_refused =
            async move { exchange.proxy.daemon.until_refused(revocations, stream).await };
        if upstream.status().is_informational() {
            let is_websocket = websocket::is_asked_for(&head.headers)
                && websocket::is_asked_for(upstream.headers());
            let client = head.extensions.remove::<OnUpgrade>().filter(|_| is_websocket);
            let client = client
                .ok_or_else(|| Code::Failed.error("the upstream switched to another protocol"))?;
            return Ok(self.switch_to_websocket(client, upstream, scrubber, until_refused));
        }
        let mut response = scrubber.response(upstream, self.activity.clone())?;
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

    async fn send(
        &self,
        head: &Parts,
        body: Body,
        permit: &Permit,
        scrubber: &Scrubber,
    ) -> Result<Response<Incoming>, Refusal> {
        let request = outbound::request(head, body, permit).ok_or_else(|| {
            Code::InvalidRequest.error("the request's path or headers cannot be sent on")
        })?;
        // Time spent waiting for the daemon must not count towards the upstream's idle time-out.
        self.activity.touch();
        tokio::select! {
            answered = self.proxy.upstreams.send(request, head.version) => answered.map_err(|error| {
                let cause = scrubber.text(&root_cause(&error));
                Code::Failed.error(format!("cannot reach the route's upstream: {cause}")).into()
            }),
            () = self.activity.idle_for(self.proxy.idle_timeout) => {
                let silence = format!("the upstream was silent for {}", brief(self.proxy.idle_timeout));
                Err(Refusal(StatusCode::GATEWAY_TIMEOUT, Code::Failed.error(silence)))
            }
        }
    }

    /// Fails if the request's head or a short body holds a decoy. A longer body is searched as it
    /// is sent, and breaks off before the chunk that completes one.
    async fn searched_for_decoys(self: &Arc<Self>, head: &Parts, body: Incoming) -> Result<Body> {
        let activity = self.activity.clone();
        let body = body.map_err(io::Error::other).map_frame(move |frame| {
            activity.touch();
            frame
        });
        let Some((run, mut decoys)) =
            self.target.run.clone().and_then(|run| Some((run.clone(), run.decoys.clone()?)))
        else {
            return Ok(body.boxed_unsync());
        };
        let (uri, mut fields) =
            (head.uri.to_string(), head.headers.values().map(HeaderValue::as_bytes));
        if let Some(index) =
            decoys.find(uri.as_bytes()).or_else(|| fields.find_map(|field| decoys.find(field)))
        {
            return Err(self.report_decoy(&run, index).await);
        }
        if body.is_end_stream() {
            return Ok(body.boxed_unsync());
        }
        let length = head
            .headers
            .get(header::CONTENT_LENGTH)
            .and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
        if length.is_some_and(|length| length <= SEARCHED_FIRST_BYTES)
            && !head.headers.contains_key(header::TRANSFER_ENCODING)
        {
            let whole = body
                .collect()
                .await
                .map_err(|_| Code::InvalidRequest.error("the request's body broke off"))?
                .to_bytes();
            return match decoys.find(&whole) {
                Some(index) => Err(self.report_decoy(&run, index).await),
                None => Ok(whole_body(whole)),
            };
        }
        let exchange = self.clone();
        let searched = BodyStream::new(body).map(move |frame| {
            let Some(index) = frame.as_ref().ok().and_then(|frame| decoys.feed(frame.data_ref()?))
            else {
                return frame;
            };
            let (exchange, run) = (exchange.clone(), run.clone());
            tokio::spawn(async move { exchange.report_decoy(&run, index).await });
            Err(io::ErrorKind::PermissionDenied.into())
        });
        Ok(StreamBody::new(searched).boxed_unsync())
    }

    async fn report_decoy(&self, run: &Run, index: usize) -> Error {
        run.report_decoy(&self.proxy.daemon, self.target.host.as_ref(), index).await
    }

    async fn require_same_host(&self, head: &Parts) -> Result<(), Refusal> {
        let (Some(run), Some(host)) = (&self.target.run, &self.target.host) else {
            // In HTTP/2 every request has an authority.
            if head.uri.authority().is_some() && head.version != hyper::Version::HTTP_2 {
                return Err(Code::InvalidRequest
                    .error("this is not a forward proxy, and takes no other host's URL")
                    .hint("use the route's base URL, or start the run with --https-proxy")
                    .into());
            }
            return Ok(());
        };
        let default_port = if run.intercepted.get(host) == Some(&true) { 443 } else { 80 };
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
        Err(run.report_refusal(&self.proxy.daemon, host, error).await.into())
    }

    fn switch_to_websocket(
        self: &Arc<Self>,
        client: OnUpgrade,
        mut upstream: Response<Incoming>,
        scrubber: Arc<Scrubber>,
        until_refused: impl Future<Output = ()> + Send + 'static,
    ) -> Response<Body> {
        let mut response = scrubber.head(upstream.status(), upstream.headers());
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
        response.headers_mut().insert(header::UPGRADE, HeaderValue::from_static("websocket"));
        let (server, exchange) = (hyper::upgrade::on(&mut upstream), self.clone());
        self.streams.spawn(async move {
            let (Self { target, activity, proxy, .. }, Ok((client, server))) = (&*exchange, tokio::try_join!(client, server)) else { return };
            let [(from_client, to_client), (from_server, to_server)] = [client, server].map(|stream| split(BufReader::new(TokioIo::new(stream))));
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
                exchange.report_decoy(run, index).await;
            }
        });
        response
    }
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
