//! The proxy's own process: its listener and its connections.

use std::{convert::Infallible, io, sync::Arc, time::Duration};

use bursar_ipc::{
    IpcStream, ignore_hang_ups,
    proxy::{PROXY_CONNECTIONS, ProxySetup},
    run_child,
};
use bursar_os::{Profile, confinement::apply::confine};
use bursar_shared::{Result, error::OrFail, limits};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use reqwest::{Certificate, Client, redirect};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::timeout,
};

use crate::{forward::Proxy, idle::Activity, key_holder::KeyHolder};

/// Any local user can connect and make the proxy buffer this much before presenting a placeholder.
const HEAD_BYTES: usize = 64 << 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// The connection's time-out is this much longer than the request's, so that a request that times
/// out can still get an error response.
const MARGIN: Duration = Duration::from_secs(1);

pub fn main(socket: std::os::unix::net::UnixStream) -> Result<()> {
    confine(Profile::Proxy)?;
    run_child(socket, serve)
}

async fn serve(IpcStream { mut reader, mut writer }: IpcStream) -> Result<()> {
    ignore_hang_ups()?;
    let Ok(ProxySetup { listen, idle_timeout, authorities }) = reader.receive().await else {
        return Ok(());
    };
    let listener = TcpListener::bind(listen).await.or_fail(format_args!("listen on {listen}"))?;
    let client =
        client(&authorities.map(|extra| extra.pem).unwrap_or_default()).or_fail("set up TLS")?;
    writer
        .send(&listener.local_addr().or_fail("learn the port")?)
        .await
        .or_fail("reach the daemon")?;
    let (daemon, exchange) = KeyHolder::new(reader, writer);
    let proxy = Arc::new(Proxy { daemon, client, idle_timeout, scrubbers: Default::default() });
    tokio::select! {
        _ = exchange => Ok(()),
        () = accept(&listener, &proxy) => Ok(()),
    }
}

fn client(authorities: &str) -> reqwest::Result<Client> {
    bursar_shared::web::cryptography();
    let extra = Certificate::from_pem_bundle(authorities.as_bytes())?;
    // A redirect would take the key somewhere that no operator chose.
    let builder = || {
        Client::builder()
            .redirect(redirect::Policy::none())
            .no_proxy()
            .connect_timeout(CONNECT_TIMEOUT)
    };
    // The fallback is for a machine that has no certificate authorities installed.
    builder()
        .tls_certs_merge(extra.clone())
        .build()
        .or_else(|_| builder().tls_certs_only(extra).build())
}

async fn accept(listener: &TcpListener, proxy: &Arc<Proxy>) {
    let slots = Arc::new(Semaphore::new(PROXY_CONNECTIONS));
    while let Ok(slot) = slots.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // The most likely cause is that the process is out of file descriptors.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let proxy = proxy.clone();
        tokio::spawn(async move { (serve_connection(stream, &proxy).await, slot) });
    }
}

async fn serve_connection(stream: TcpStream, proxy: &Proxy) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut start = [0; 4];
    timeout(limits::UNFINISHED_FRAME, stream.peek(&mut start)).await??;
    if &start == b"PRI " {
        return timeout(MARGIN, refuse_http2(stream)).await?;
    }
    let activity = Activity::new();
    let answer =
        service_fn(|request| async { Ok::<_, Infallible>(proxy.answer(request, &activity).await) });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .max_buf_size(HEAD_BYTES)
        .header_read_timeout(limits::UNFINISHED_FRAME)
        .serve_connection(TokioIo::new(stream), answer);
    tokio::select! {
        ended = connection => ended.map_err(io::Error::other),
        () = activity.idle_for(proxy.idle_timeout + MARGIN) => Ok(()),
    }
}

/// A client that opens with HTTP/2, as gRPC does, can read a refusal only in that protocol.
async fn refuse_http2(mut stream: TcpStream) -> io::Result<()> {
    const WHY: &[u8] = b"Bursar's proxy carries HTTP/1.1 alone: no HTTP/2 and no gRPC";
    let settings = [0, 0, 0, 4, 0, 0, 0, 0, 0];
    let go_away = [0, 0, 8 + WHY.len() as u8, 7, 0, 0, 0, 0, 0];
    let (last_stream, http_1_1_required) = ([0; 4], 0xd_u32.to_be_bytes());
    stream
        .write_all(&[&settings[..], &go_away, &last_stream, &http_1_1_required, WHY].concat())
        .await?;
    stream.shutdown().await?;
    // Closing with the request unread would reset the connection, and the client would lose the
    // refusal.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
}
