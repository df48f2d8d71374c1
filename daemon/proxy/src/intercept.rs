//! Serves a run's connection to a host: as a route, as a tunnel, or with a refusal.

use std::{io, sync::Arc, time::Duration};

use bursar_ipc::proxy::OpenStream;
use bursar_shared::{Code, api::HostPort, limits, route_targets::Protocol};
use rustls::server::Acceptor;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt},
    time::timeout,
};
use tokio_rustls::LazyConfigAcceptor;

use crate::{
    client_socket::{Client, buffered},
    connection,
    exchange::{Proxy, Target},
    refusal::Refusal,
    run::Run,
    ssh,
    tunnel::{self, TLS_HANDSHAKE},
};

/// A client that says nothing for this long is taken to be waiting for the server to speak first.
const GREETING_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn serve(
    client: Client,
    host: HostPort,
    run: Arc<Run>,
    proxy: Arc<Proxy>,
) -> io::Result<()> {
    match run.protocol_of(&host) {
        Some(Protocol::Postgres) => {
            return proxy.databases(Some(&run), Some(&host)).serve(client, None).await;
        }
        Some(Protocol::Https) => return end_tls(client, host, None, run, proxy).await,
        Some(Protocol::Http) => {
            return connection::serve(
                client,
                Target { run: Some(run), host: Some(host), refusal: None, slot: None },
                proxy,
            )
            .await;
        }
        None => {}
    }
    let revocations = proxy.daemon.watch_revocations();
    let error = match proxy.daemon.permit_tunnel(&run.id, &host).await {
        Ok((grant, reach)) => match proxy.dialer.connect(&host, reach).await {
            Ok(server) => {
                let stream = OpenStream { grant, run: Some(run.id.clone()), placeholder: None };
                return tokio::select! {
                    ended = tunnel::carry(client, server, &host, &run, &proxy) => ended,
                    () = proxy.daemon.until_refused(revocations, stream) => Ok(()),
                };
            }
            Err(error) if error.code == Code::Forbidden => {
                run.report_refusal(&proxy.daemon, &host, error).await
            }
            Err(error) => error.within("it is allowed, but cannot be reached"),
        },
        Err(error) => error,
    };
    run.note_refusal(&host, &error);
    let error = error.within(format_args!("no connection to {host}"));
    refuse(client, host, error.into(), run, proxy).await
}

/// Says why, in whichever protocol the client begins to speak.
async fn refuse(
    mut client: Client,
    host: HostPort,
    refusal: Refusal,
    run: Arc<Run>,
    proxy: Arc<Proxy>,
) -> io::Result<()> {
    let start = timeout(GREETING_TIMEOUT, client.fill_buf()).await.unwrap_or(Ok(&[]))?;
    let answer = match start {
        [TLS_HANDSHAKE, ..] => return end_tls(client, host, Some(refusal), run, proxy).await,
        [0, 0, ..] => {
            return proxy.databases(Some(&run), Some(&host)).serve(client, Some(refusal.1)).await;
        }
        [b'S', b'S', b'H', b'-', ..] => ssh::refusal(&refusal.message()),
        [b'A'..=b'Z', ..] => {
            return connection::serve(
                client,
                Target { run: Some(run), host: Some(host), refusal: Some(refusal), slot: None },
                proxy,
            )
            .await;
        }
        _ => format!("{}\r\n", refusal.message()).into_bytes(),
    };
    client.write_all(&answer).await?;
    client.shutdown().await?;
    // Closing with bytes unread would reset the connection, and the client would lose the answer.
    timeout(GREETING_TIMEOUT, tokio::io::copy(&mut client, &mut tokio::io::sink())).await?.map(drop)
}

async fn end_tls(
    client: Client,
    host: HostPort,
    mut refusal: Option<Refusal>,
    run: Arc<Run>,
    proxy: Arc<Proxy>,
) -> io::Result<()> {
    let handshake =
        timeout(limits::UNFINISHED_FRAME, LazyConfigAcceptor::new(Acceptor::default(), client))
            .await??;
    let named = handshake
        .client_hello()
        .server_name()
        .and_then(|name| HostPort::new(name, host.port()).ok());
    let named = named.filter(|named| *named != host);
    if let (Some(named), None) = (&named, &refusal) {
        let error =
            run.report_refusal(&proxy.daemon, &host, tunnel::other_name(named.host())).await;
        run.note_refusal(&host, &error);
        refusal = Some(error.into());
    }
    // The certificate is for the name that the client will check, so that it reads the refusal.
    let config =
        run.authorities.server_for(named.as_ref().unwrap_or(&host)).map_err(io::Error::other)?;
    let client = timeout(limits::UNFINISHED_FRAME, handshake.into_stream(config)).await??;
    connection::serve(
        buffered(client),
        Target { run: Some(run), host: Some(host), refusal, slot: None },
        proxy,
    )
    .await
}
