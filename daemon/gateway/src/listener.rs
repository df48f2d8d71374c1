//! Accepts connections, and applies the connection limits, TLS and the time-outs for slow clients.

use std::{collections::HashMap, convert::Infallible, io, net::IpAddr, sync::Arc, time::Duration};

use bursar_ipc::{ConnectionSlots, SlotHandle};
use bursar_os::tcp;
use bursar_shared::api::Source;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use crate::{address, router, state::Gateway};

const HEAD_BYTES: usize = 32 << 10;

/// A connection over the per-address limit is closed at once, before the TLS handshake. One over the
/// total takes the place of the oldest that has presented no valid token, or else is closed too.
pub async fn accept(listener: &TcpListener, gateway: &Arc<Gateway>) {
    let setup = &gateway.setup;
    let mut slots = ConnectionSlots::new(setup.connections.get() as usize);
    let mut by_address: HashMap<Source, Arc<()>> = HashMap::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // The most likely cause is that the process is out of file descriptors.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        if slots.are_all_authenticated() {
            continue;
        }
        if by_address.len() > 2 * setup.connections.get() as usize {
            by_address.retain(|_, open| Arc::strong_count(open) > 1);
        }
        let peer = peer.ip().to_canonical();
        let open = by_address.entry(peer.into()).or_default();
        let is_over_limit = Arc::strong_count(open) > setup.connections_per_address.get() as usize;
        if !is_over_limit || address::is_proxy(peer, &setup.trusted_proxies) {
            let (gateway, counted) = (gateway.clone(), open.clone());
            let Some(slot) = slots.take().await else { return };
            let handle = slot.handle();
            tokio::spawn(slot.serve(async move {
                let _counted = counted;
                handshake(stream, peer, &handle, &gateway).await
            }));
        } else {
            gateway.refusals.count(peer);
        }
    }
}

async fn handshake(
    stream: TcpStream,
    peer: IpAddr,
    slot: &SlotHandle,
    gateway: &Gateway,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    tcp::set_send_timeout(&stream, gateway.setup.client_timeout)?;
    let tls = gateway.tls.lock().clone().map(TlsAcceptor::from);
    match tls {
        Some(tls) => {
            serve_http(
                timeout(gateway.setup.client_timeout, tls.accept(stream)).await??,
                peer,
                slot,
                gateway,
            )
            .await
        }
        None => serve_http(stream, peer, slot, gateway).await,
    }
}

async fn serve_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: IpAddr,
    slot: &SlotHandle,
    gateway: &Gateway,
) -> io::Result<()> {
    let answer = service_fn(|request| async move {
        Ok::<_, Infallible>(router::answer(gateway, peer, slot, request).await)
    });
    http1::Builder::new()
        .timer(TokioTimer::new())
        // This time-out also closes a connection that is idle between requests.
        .header_read_timeout(gateway.setup.client_timeout)
        .max_buf_size(HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), answer)
        .await
        .map_err(io::Error::other)
}
