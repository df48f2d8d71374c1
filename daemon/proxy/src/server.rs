//! The proxy's own process, and its listener for base URLs.

use std::{sync::Arc, time::Duration};

use bursar_ipc::{
    ConnectionSlots, IpcStream, descriptors, ignore_hang_ups,
    proxy::{PROXY_CONNECTIONS, ProxySetup},
    run_child,
};
use bursar_os::{Profile, confinement::apply::confine};
use bursar_shared::{Result, error::OrFail};
use tokio::net::TcpListener;

use crate::{
    client_socket::{ClientSocket, buffered},
    connection,
    dial::Dialer,
    exchange::{Proxy, Target},
    key_holder::KeyHolder,
    run_socket,
    upstream::Upstreams,
};

pub fn main(socket: std::os::unix::net::UnixStream) -> Result<()> {
    confine(Profile::Proxy)?;
    run_child(socket, serve)
}

async fn serve(IpcStream { mut reader, mut writer }: IpcStream) -> Result<()> {
    ignore_hang_ups()?;
    let new_runs = descriptors::receive(&reader).await.ok().and_then(|mut passed| passed.pop());
    let (Some(new_runs), Ok(setup)) = (new_runs, reader.receive().await) else { return Ok(()) };
    let ProxySetup { listen, idle_timeout, authorities, resolve, outbound } = setup;
    let new_runs = IpcStream::new(new_runs).or_fail("reach the daemon")?;
    let listener = TcpListener::bind(listen).await.or_fail(format_args!("listen on {listen}"))?;
    let dialer = Arc::new(Dialer { resolve, outbound });
    let upstreams =
        Upstreams::new(&dialer, &authorities.map(|extra| extra.pem).unwrap_or_default())?;
    writer
        .send(&listener.local_addr().or_fail("learn the port")?)
        .await
        .or_fail("reach the daemon")?;
    let (daemon, exchange) = KeyHolder::new(reader, writer);
    let proxy = Arc::new(Proxy {
        daemon,
        dialer,
        upstreams,
        idle_timeout,
        scrubbers: Default::default(),
        minted: Default::default(),
        database_sessions: Default::default(),
    });
    tokio::select! {
        _ = exchange => Ok(()),
        () = accept(&listener, &proxy) => Ok(()),
        () = run_socket::accept(&new_runs.reader, &proxy) => Ok(()),
    }
}

async fn accept(listener: &TcpListener, proxy: &Arc<Proxy>) {
    let mut slots = ConnectionSlots::new(PROXY_CONNECTIONS);
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The most likely cause is that the process is out of file descriptors.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Some(slot) = slots.take().await else { return };
        let (proxy, target) = (
            proxy.clone(),
            Target { run: None, host: None, refusal: None, slot: Some(slot.handle()) },
        );
        tokio::spawn(slot.serve(async move {
            let client = buffered(ClientSocket::new(stream.into_std()?.into())?);
            connection::serve(client, target, proxy).await
        }));
    }
}
