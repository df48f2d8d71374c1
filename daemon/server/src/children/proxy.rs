//! Keeps the credential proxy running, and answers it.
//!
//! The proxy parses HTTP and speaks TLS, and decides nothing. For each request it asks the key
//! holder, which returns the destination and the key, or a refusal.

use std::{net::SocketAddr, sync::Arc};

use bursar_config::ProxyConfig;
use bursar_engine::SealState;
use bursar_ipc::{
    IpcStream,
    proxy::{PROXY_CONNECTIONS, PermitRequest, ProxySetup},
    supervise,
};
use bursar_model::Topic;
use bursar_service::{broker::placeholders, state::Engine};
use bursar_shared::limits;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let (launch, mut setup) = match engine.services.config.proxy.as_ref().map(ProxyConfig::prepare)
    {
        Some(Ok(prepared)) => prepared,
        Some(Err(error)) => return tracing::error!("the proxy is off: {error}"),
        None => return,
    };
    supervise(&engine.services.launcher, &launch, stop, async |ipc| {
        serve_child(engine, ipc, &mut setup).await;
        if engine.services.proxy_address.send_replace(None).is_none() {
            let fault = format!("the proxy cannot start on {}; see the daemon's log", setup.listen);
            engine.env.warnings.set(Topic::Proxy, fault);
        }
    })
    .await;
}

/// Returns when the child has ended or must be ended. A seal ends the child, which removes every
/// key that it held.
async fn serve_child(
    engine: &Arc<Engine>,
    ipc: &mut IpcStream,
    setup: &mut ProxySetup,
) -> Option<()> {
    let IpcStream { reader, writer } = ipc;
    writer.send(setup).await.ok()?;
    let bound: SocketAddr = reader.receive().await.ok()?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(bound.port());
    engine.services.proxy_address.send_replace(Some(setup.listen));
    engine.env.warnings.clear(Topic::Proxy);
    tracing::info!("the proxy listens on {}", setup.listen);

    let unseal_id = || engine.state().seal.unseal_id().map(str::to_owned);
    let (mut changes, mut served_unseal_id, mut in_flight) =
        (engine.changes(), None, JoinSet::new());
    loop {
        tokio::select! {
            request = reader.receive::<(u64, PermitRequest)>(), if in_flight.len() < PROXY_CONNECTIONS => {
                let ((id, request), engine) = (request.ok()?, engine.clone());
                served_unseal_id = served_unseal_id.or_else(unseal_id);
                in_flight.spawn(async move { (id, placeholders::authorize_request(&engine, request).await) });
            }
            Some(answer) = in_flight.join_next() => {
                // A proxy that has stopped reading is replaced.
                tokio::time::timeout(limits::UNFINISHED_FRAME, writer.send(&answer.ok()?)).await.ok()?.ok()?;
            }
            _ = changes.recv() => if served_unseal_id.is_some() && served_unseal_id != unseal_id() {
                return None;
            },
        }
    }
}
