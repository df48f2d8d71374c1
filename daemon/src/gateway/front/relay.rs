//! Passing a request to the daemon, and its answer back.

use std::{io, time::Duration};

use bursar_shared::{Code, Error, Result, client::STREAM_TYPE, methods::Method, request_signature};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    StatusCode,
    body::{Bytes, Frame},
    header,
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{json, value::RawValue};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::UnixStream,
    time::timeout,
};

use super::{
    request::Request,
    response::{self, JSON, Response, WithHeader},
};
use crate::{
    gateway::link::{self, Door, Knock, Purpose, Visit},
    identity::bearer::Credential,
};

/// An empty line goes out this often, so that each side of a quiet stream notices the other's end.
const HEARTBEAT: Duration = Duration::from_secs(15);

/// One request's own socket to the daemon.
pub struct Channel {
    socket: BufReader<UnixStream>,
    partial: Vec<u8>,
}

/// What the gateway needs to know of a frame.
#[derive(Default, Deserialize)]
struct Glance<'a> {
    /// Only an event has one.
    method: Option<&'a str>,
    result: Option<&'a RawValue>,
    error: Option<Error>,
}

fn glance(frame: &[u8]) -> Glance<'_> {
    // Serde would read a batch's replies as this type's fields.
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

impl Channel {
    pub async fn open(request: &Request<'_>, purpose: Purpose) -> Result<Self> {
        let mut socket = link::open_channel(request.front.daemon.as_ref()).await.map_err(lost)?;
        link::send(&mut socket, &Visit { address: request.address, purpose })
            .await
            .map_err(lost)?;
        Ok(Self { socket: BufReader::new(socket), partial: Vec::new() })
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        link::receive(&mut self.socket).await.map_err(lost)
    }

    /// Presents the credential, and returns with how long a body may be.
    async fn knock(
        request: &Request<'_>,
        door: Door,
        credential: Option<Credential>,
    ) -> Result<(Self, usize)> {
        let signature = request.header(request_signature::HEADER).map(str::to_owned);
        let mut channel =
            Self::open(request, Purpose::Call(Knock { door, credential, signature })).await?;
        let longest = channel.receive::<Result<usize>>().await??;
        Ok((channel, longest))
    }

    async fn send_body(&mut self, body: &[u8]) -> Result<()> {
        self.socket.write_u32(body.len() as u32).await.map_err(lost)?;
        self.socket.write_all(body).await.map_err(lost)
    }

    /// `None` at the end. It loses nothing if it is cancelled.
    async fn frame(&mut self) -> io::Result<Option<Vec<u8>>> {
        self.socket.read_until(b'\n', &mut self.partial).await?;
        match self.partial.last() {
            None => Ok(None),
            Some(b'\n') => Ok(Some(std::mem::take(&mut self.partial))),
            Some(_) => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    async fn frame_or_heartbeat(&mut self) -> io::Result<Option<Vec<u8>>> {
        timeout(HEARTBEAT, self.frame()).await.unwrap_or_else(|_| Ok(Some(b"\n".into())))
    }

    async fn reply(&mut self) -> Result<Option<Vec<u8>>> {
        loop {
            match self.frame().await.map_err(lost)? {
                Some(frame) if glance(&frame).method.is_some() => {}
                reply => return Ok(reply),
            }
        }
    }

    async fn result<T: DeserializeOwned>(mut self, body: &[u8]) -> Result<T> {
        self.send_body(body).await?;
        let reply = self.reply().await?.unwrap_or_default();
        let Glance { result, error, .. } = glance(&reply);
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
        let (channel, longest) =
            Channel::knock(self, Door::Rpc { with_events: false }, credential).await?;
        let call =
            link::line(&json!({"jsonrpc": "2.0", "id": 1, "method": M::ID, "params": params}));
        if call.len() > longest {
            return Err(Error::too_large("the request", longest, "bytes"));
        }
        channel.result(&call).await
    }

    /// The result of a route that stands for one call.
    pub async fn enter<T: DeserializeOwned>(&self, door: Door) -> Result<T> {
        Channel::knock(self, door, self.bearer()?).await?.0.result(b"").await
    }
}

/// The body is read only once the daemon has accepted the credential.
pub async fn rpc(request: &mut Request<'_>) -> Result<Response> {
    let with_events =
        request.header(header::ACCEPT).is_some_and(|types| types.contains(STREAM_TYPE));
    let (mut channel, longest) =
        Channel::knock(request, Door::Rpc { with_events }, request.bearer()?).await?;
    let body = request.body(longest).await?;
    if body.trim_ascii().is_empty() {
        return Err(Code::InvalidRequest.error("the body is empty").hint("send a JSON-RPC call"));
    }
    channel.send_body(&body).await?;
    let first = match with_events {
        true => channel.frame_or_heartbeat().await.map_err(lost)?,
        false => channel.reply().await?,
    };
    // A notification has no reply.
    let Some(first) = first else { return Ok(response::bare(StatusCode::NO_CONTENT)) };
    let error = glance(&first).error;
    let response = if with_events {
        let rest = stream::try_unfold(channel, async |mut channel| {
            Ok(channel.frame_or_heartbeat().await?.map(|frame| (frame, channel)))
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
