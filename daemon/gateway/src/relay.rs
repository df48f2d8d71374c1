//! Passing a request to the daemon, and its answer back.

use std::{io, time::Duration};

use bursar_ipc::{
    IpcStream, descriptors, encode_line,
    gateway::{CallHead, Credential, GatewayRoute, RemoteRequest, RemoteRequestKind},
};
use bursar_shared::{
    Code, Error, Result, limits,
    methods::{Method, MethodId},
    protocol::http::STREAM_TYPE,
    request_signature,
};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    StatusCode,
    body::{Bytes, Frame},
    header,
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};
use tokio::time::timeout;

use crate::{
    request::Request,
    response::{self, JSON, Response, WithHeader},
};

/// An empty line is sent this often, so that each side of an idle stream notices when the other has
/// gone.
const HEARTBEAT: Duration = Duration::from_secs(15);

/// One request's own socket to the daemon.
pub struct DaemonCall(IpcStream);

/// What the gateway needs to know of a frame.
#[derive(Default, Deserialize)]
struct FrameSummary<'a> {
    /// Only events have a method.
    method: Option<&'a str>,
    result: Option<&'a RawValue>,
    error: Option<Error>,
}

fn summary(frame: &[u8]) -> FrameSummary<'_> {
    // Parse objects only. Serde would read the replies of a batch as this type's fields.
    frame
        .starts_with(b"{")
        .then(|| serde_json::from_slice(frame).ok())
        .flatten()
        .unwrap_or_default()
}

fn lost(_: io::Error) -> Error {
    Code::Unreachable
        .error("the gateway got no answer from the daemon")
        .hint("try again; a change that was under way may or may not have been made")
}

impl DaemonCall {
    pub async fn open(request: &Request<'_>, kind: RemoteRequestKind) -> Result<Self> {
        let (mut ipc, theirs) = IpcStream::pair().map_err(lost)?;
        descriptors::send(&request.gateway.daemon, &[theirs]).await.map_err(lost)?;
        ipc.send(&RemoteRequest { address: request.address, kind }).await.map_err(lost)?;
        Ok(Self(ipc))
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        self.0.receive().await.map_err(lost)
    }

    /// Sends the credential, and returns the call with the longest body that the daemon allows.
    async fn start_call(
        request: &Request<'_>,
        route: GatewayRoute,
        credential: Option<Credential>,
    ) -> Result<(Self, usize)> {
        let signature = request.header(request_signature::HEADER).map(str::to_owned);
        let mut ipc =
            Self::open(request, RemoteRequestKind::Call(CallHead { route, credential, signature }))
                .await?;
        let longest = ipc.receive::<Result<usize>>().await??;
        // The daemon allows a full frame only once it has accepted a token.
        if longest >= limits::FRAME_BYTES {
            request.slot.mark_authenticated();
        }
        Ok((ipc, longest))
    }

    async fn send_body(&mut self, body: &[u8]) -> Result<()> {
        self.0.writer.send_body(body).await.map_err(lost)
    }

    async fn frame_or_heartbeat(&mut self) -> io::Result<Option<Vec<u8>>> {
        timeout(HEARTBEAT, self.0.reader.line()).await.unwrap_or_else(|_| Ok(Some(b"\n".into())))
    }

    async fn reply(&mut self) -> Result<Option<Vec<u8>>> {
        loop {
            match self.0.reader.line().await.map_err(lost)? {
                Some(frame) if summary(&frame).method.is_some() => {}
                reply => return Ok(reply),
            }
        }
    }

    async fn result<T: DeserializeOwned>(mut self, body: &[u8]) -> Result<T> {
        self.send_body(body).await?;
        let reply = self.reply().await?.unwrap_or_default();
        let FrameSummary { result, error, .. } = summary(&reply);
        let result = result.and_then(|result| serde_json::from_str(result.get()).ok());
        result.ok_or_else(|| error.unwrap_or_else(|| lost(io::ErrorKind::InvalidData.into())))
    }
}

impl Request<'_> {
    /// A call that the gateway makes for its client.
    pub async fn call<M: Method>(&self, params: M) -> Result<M::Reply> {
        self.call_as(None, params).await
    }

    pub async fn call_as<M: Method>(
        &self,
        credential: Option<Credential>,
        params: M,
    ) -> Result<M::Reply> {
        self.call_untyped(credential, M::ID, json!(params)).await
    }

    /// For a call with parameters beside its method's own, such as `namespace`.
    pub async fn call_untyped<T: DeserializeOwned>(
        &self,
        credential: Option<Credential>,
        method: MethodId,
        params: Value,
    ) -> Result<T> {
        let (ipc, longest) =
            DaemonCall::start_call(self, GatewayRoute::Rpc { with_events: false }, credential)
                .await?;
        let call =
            encode_line(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}));
        if call.len() > longest {
            return Err(Error::too_large("the request", longest, "bytes"));
        }
        ipc.result(&call).await
    }

    /// Returns the result of a route for which the daemon builds the call itself.
    pub async fn call_route<T: DeserializeOwned>(&self, route: GatewayRoute) -> Result<T> {
        DaemonCall::start_call(self, route, self.bearer()?).await?.0.result(b"").await
    }
}

/// The body is read only once the daemon has accepted the credential.
pub async fn rpc(request: &mut Request<'_>) -> Result<Response> {
    let with_events =
        request.header(header::ACCEPT).is_some_and(|types| types.contains(STREAM_TYPE));
    let (mut ipc, longest) =
        DaemonCall::start_call(request, GatewayRoute::Rpc { with_events }, request.bearer()?)
            .await?;
    let body = request.body(longest).await?;
    if body.trim_ascii().is_empty() {
        return Err(Code::InvalidRequest.error("the body is empty").hint("send a JSON-RPC call"));
    }
    ipc.send_body(&body).await?;
    let first = match with_events {
        true => ipc.frame_or_heartbeat().await.map_err(lost)?,
        false => ipc.reply().await?,
    };
    // A notification has no reply.
    let Some(first) = first else { return Ok(response::bare(StatusCode::NO_CONTENT)) };
    let error = summary(&first).error;
    let response = if with_events {
        let rest = stream::try_unfold(ipc, async |mut ipc| {
            Ok(ipc.frame_or_heartbeat().await?.map(|frame| (frame, ipc)))
        });
        let frames = stream::iter([Ok(first)])
            .chain(rest)
            .map(|frame| frame.map(|frame| Frame::data(Bytes::from(frame))));
        // nginx would otherwise hold events back.
        response::ok(STREAM_TYPE, StreamBody::new(frames).boxed_unsync())
            .with("x-accel-buffering", "no")
    } else {
        response::ok(JSON, response::whole(first))
    };
    Ok(match error {
        Some(error) => response::failing(response, &error),
        None => response,
    })
}
