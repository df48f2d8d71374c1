//! What the daemon and the gateway say to each other.
//!
//! On the child's own socket the daemon sends a [`Setup`], is told the port, and later sends each new
//! certificate. For every request the child then passes one end of a new socket pair, which gives each
//! its own flow control and its own hang-up. There it sends a [`Visit`], and:
//!
//! - for a page, it gets the page;
//! - for a call, it is told how long a body may be, or why the credential is refused. It sends the
//!   body's length and the body, and gets JSON-RPC frames until the socket closes.

use std::{
    io::{self, IoSlice, IoSliceMut},
    mem::MaybeUninit,
    net::{IpAddr, SocketAddr},
    num::NonZeroU32,
    os::{fd::AsFd, unix::net::UnixStream as BlockingStream},
    time::Duration,
};

use bursar_shared::{limits, names::Namespace, secret::SecretText};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest},
    net::UnixStream,
};

use super::{settings::Network, tls::Identity};
use crate::{identity::bearer::Credential, sso::browser::Step};

pub const WHOAMI_PATH: &str = "/v1/whoami";
pub const METRICS_PATH: &str = "/metrics";

#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub listen: SocketAddr,
    pub identity: Option<Identity>,
    pub trusted_proxies: Vec<Network>,
    pub cors_origins: Vec<String>,
    pub connections: NonZeroU32,
    pub connections_per_address: NonZeroU32,
    pub address_rate: NonZeroU32,
    pub client_timeout: Duration,
}

#[derive(Serialize, Deserialize)]
pub struct Visit {
    pub address: IpAddr,
    pub purpose: Purpose,
}

#[derive(Serialize, Deserialize)]
pub enum Purpose {
    Call(Knock),
    Page { cookie: Option<SecretText>, step: Step },
}

#[derive(Serialize, Deserialize)]
pub struct Knock {
    pub door: Door,
    pub credential: Option<Credential>,
    pub signature: Option<String>,
}

/// For a route without a body the daemon writes the call itself, so that a signature over that route
/// can be made to stand for nothing else.
#[derive(Serialize, Deserialize)]
pub enum Door {
    Rpc { with_events: bool },
    Whoami,
    Metrics(Option<Namespace>),
}

pub fn line(message: &impl Serialize) -> Vec<u8> {
    // These types always encode; the other side would refuse an empty line.
    let mut line = serde_json::to_vec(message).unwrap_or_default();
    line.push(b'\n');
    line
}

pub async fn send(
    sink: &mut (impl AsyncWrite + Unpin),
    message: &impl Serialize,
) -> io::Result<()> {
    sink.write_all(&line(message)).await
}

pub async fn receive<T: DeserializeOwned>(
    source: &mut (impl AsyncBufRead + Unpin),
) -> io::Result<T> {
    let mut line = Vec::new();
    source.take(limits::FRAME_BYTES as u64).read_until(b'\n', &mut line).await?;
    // The parser's own message may quote a token.
    serde_json::from_slice(&line).map_err(|_| io::ErrorKind::InvalidData.into())
}

/// Makes a socket pair, and passes one end to the other side.
pub async fn open_channel(control: &UnixStream) -> io::Result<UnixStream> {
    let (ours, theirs) = BlockingStream::pair()?;
    let pass = || {
        let (mut space, passed) =
            ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [theirs.as_fd()]);
        let mut ancillary = SendAncillaryBuffer::new(&mut space);
        ancillary.push(SendAncillaryMessage::ScmRights(&passed));
        Ok(sendmsg(control, &[IoSlice::new(b"+")], &mut ancillary, SendFlags::NOSIGNAL)?)
    };
    control.async_io(Interest::WRITABLE, pass).await?;
    ours.set_nonblocking(true).and_then(|()| UnixStream::from_std(ours))
}

/// An error once the other side has gone. `None` for a channel that was lost for want of a descriptor.
pub async fn accept_channel(control: &UnixStream) -> io::Result<Option<UnixStream>> {
    let take = || {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        if recvmsg(
            control,
            &mut [IoSliceMut::new(&mut [0])],
            &mut ancillary,
            RecvFlags::CMSG_CLOEXEC,
        )?
        .bytes
            == 0
        {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(ancillary.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut passed) => passed.next(),
            _ => None,
        }))
    };
    let passed = control.async_io(Interest::READABLE, take).await?.map(BlockingStream::from);
    Ok(passed.and_then(|stream| {
        stream.set_nonblocking(true).and_then(|()| UnixStream::from_std(stream)).ok()
    }))
}
