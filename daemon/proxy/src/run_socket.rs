//! Serves each run's socket, on which it hands over its connections.

use std::{
    io,
    os::{fd::OwnedFd, unix::net::UnixStream as BlockingStream},
    sync::Arc,
};

use bursar_ipc::{IpcReader, IpcStream, descriptors};
use bursar_shared::{
    client::descriptors::encode,
    handover::{HANDOVER_BYTES, Handover, ProxyNotice},
    limits,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixStream, unix::ReadHalf},
    sync::{Semaphore, mpsc},
};

use crate::{
    client_socket::{ClientSocket, buffered},
    connect, connection,
    exchange::{Proxy, Target},
    intercept,
    run::Run,
};

const QUEUED_NOTICES: usize = 256;

/// Returns when the key holder closes the socket.
pub async fn accept(new_runs: &IpcReader, proxy: &Arc<Proxy>) {
    while let Ok(sockets) = descriptors::receive(new_runs).await {
        if let Ok([control, handovers]) = <[OwnedFd; 2]>::try_from(sockets) {
            tokio::spawn(serve(control, handovers.into(), proxy.clone()));
        }
    }
}

async fn serve(control: OwnedFd, handovers: BlockingStream, proxy: Arc<Proxy>) -> io::Result<()> {
    let (mut control, (notices, mut queue)) =
        (IpcStream::new(control)?, mpsc::channel(QUEUED_NOTICES));
    let run = Arc::new(Run::new(control.receive().await?, notices).map_err(io::Error::other)?);
    let _closes_connections = run.ended.clone().drop_guard();
    handovers.set_nonblocking(true)?;
    let mut handovers = UnixStream::from_std(handovers)?;
    let (source, mut sink) = handovers.split();
    sink.write_all(&encode(&ProxyNotice::Ready { authorities: run.authorities.pem.clone() })?)
        .await?;
    let send_notices = async {
        while let Some(notice) = queue.recv().await {
            sink.write_all(&encode(&notice)?).await?;
        }
        Ok(())
    };
    tokio::select! {
        // Notices go first, so that a run which has just ended still gets its last ones.
        biased;
        ended = send_notices => ended,
        () = control.reader.closed() => Ok(()),
        ended = take_connections(source, &run, &proxy) => ended,
    }
}

async fn take_connections(
    mut source: ReadHalf<'_>,
    run: &Arc<Run>,
    proxy: &Arc<Proxy>,
) -> io::Result<()> {
    let slots = Arc::new(Semaphore::new(limits::CONNECTIONS_PER_RUN));
    while let Ok(slot) = slots.clone().acquire_owned().await {
        let socket = descriptors::receive_on(source.as_ref()).await?.pop();
        let mut json = vec![0; HANDOVER_BYTES.min(source.read_u32().await? as usize)];
        source.read_exact(&mut json).await?;
        let handover: Handover = serde_json::from_slice(&json)?;
        let Some(Ok(socket)) = socket.map(ClientSocket::new) else { continue };
        let (client, run, proxy) = (buffered(socket), run.clone(), proxy.clone());
        tokio::spawn(run.ended.clone().run_until_cancelled_owned(async move {
            let _slot = slot;
            match handover {
                Handover::Host(host) => intercept::serve(client, host, run, proxy).await,
                Handover::BaseUrl => {
                    connection::serve(
                        client,
                        Target { run: Some(run), host: None, refusal: None, slot: None },
                        proxy,
                    )
                    .await
                }
                Handover::HttpsProxy(credentials) => {
                    connect::serve(client, &credentials, run, proxy).await
                }
            }
        }));
    }
    Ok(())
}
