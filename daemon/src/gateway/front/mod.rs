//! The gateway's own process. It has no privileges, no vault key and no access to the database.

mod address;
mod listener;
mod oauth;
mod openapi;
mod page;
mod relay;
mod request;
mod response;
mod routes;

use std::{
    io,
    os::unix::net::UnixStream as BlockingStream,
    sync::{Arc, OnceLock},
    time::Duration,
};

use bursar_shared::{Result, api::Source, error::OrFail};
use hyper::body::Bytes;
use parking_lot::Mutex;
use rustls::ServerConfig;
use tokio::{
    io::{AsyncWriteExt, BufReader},
    net::{TcpListener, UnixStream, unix::OwnedWriteHalf},
    signal::unix::{SignalKind, signal},
};

use super::{
    link::{self, Setup},
    rate::Rate,
    tls::Identity,
};
use crate::process::child::Role;

pub const ROLE: Role = Role { name: "gateway", main };

/// What every request shares.
struct Front {
    setup: Setup,
    url: String,
    daemon: OwnedWriteHalf,
    tls: Mutex<Option<Arc<ServerConfig>>>,
    addresses: Rate<Source>,
    openapi: OnceLock<Bytes>,
}

fn main(socket: BlockingStream) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.or_fail("start the gateway")?.block_on(serve(socket))
}

async fn serve(socket: BlockingStream) -> Result<()> {
    const HEARING: &str = "hear from the daemon";
    // It is the daemon that reads the certificate again.
    drop(signal(SignalKind::hangup()).or_fail("handle signals")?);
    let socket = socket.set_nonblocking(true).and_then(|()| UnixStream::from_std(socket));
    let (news, mut daemon) = socket.or_fail(HEARING)?.into_split();
    let mut news = BufReader::new(news);
    let mut setup: Setup = link::receive(&mut news).await.or_fail(HEARING)?;
    let tls = setup.identity.take().map(|identity| identity.server()).transpose()?;
    let listener = TcpListener::bind(setup.listen)
        .await
        .or_fail(format_args!("listen on {}", setup.listen))?;
    daemon
        .write_u16(listener.local_addr().or_fail("learn the port")?.port())
        .await
        .or_fail(HEARING)?;
    let url = link::receive(&mut news).await.or_fail(HEARING)?;
    let front = Arc::new(Front {
        addresses: Rate::new(setup.address_rate),
        openapi: OnceLock::new(),
        setup,
        url,
        daemon,
        tls: tls.into(),
    });

    let renew = async {
        while let io::Result::<Identity>::Ok(identity) = link::receive(&mut news).await {
            *front.tls.lock() = Some(identity.server()?);
        }
        Ok(())
    };
    let tidy = async {
        loop {
            tokio::time::sleep(Duration::from_secs(10)).await;
            front.addresses.forget_rested();
        }
    };
    tokio::select! {
        ended = renew => ended,
        () = listener::accept(&listener, &front) => Ok(()),
        () = tidy => Ok(()),
    }
}
