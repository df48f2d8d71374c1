//! Keeps the credential proxy running, and answers it.
//!
//! The proxy parses HTTP and speaks TLS, and decides nothing. For each request it asks the key holder,
//! which returns the destination and the key, or a refusal.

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
        talk(engine, ipc, &mut setup).await;
        if engine.services.proxy_address.send_replace(None).is_none() {
            let fault = format!("the proxy cannot start on {}; see the daemon's log", setup.listen);
            engine.env.warnings.set(Topic::Proxy, fault);
        }
    })
    .await;
}

/// Returns when the child has gone, or should: a seal ends it, and with it every key that it held.
async fn talk(engine: &Arc<Engine>, ipc: &mut IpcStream, setup: &mut ProxySetup) -> Option<()> {
    let IpcStream { reader, writer } = ipc;
    writer.send(setup).await.ok()?;
    let bound: SocketAddr = reader.receive().await.ok()?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(bound.port());
    engine.services.proxy_address.send_replace(Some(setup.listen));
    engine.env.warnings.clear(Topic::Proxy);
    tracing::info!("the proxy listens on {}", setup.listen);

    let unseal_id = || engine.state().seal.unseal_id().map(str::to_owned);
    let (mut changes, mut asked_under, mut judging) = (engine.changes(), None, JoinSet::new());
    loop {
        tokio::select! {
            ask = reader.receive::<(u64, PermitRequest)>(), if judging.len() < PROXY_CONNECTIONS => {
                let ((id, ask), engine) = (ask.ok()?, engine.clone());
                asked_under = asked_under.or_else(unseal_id);
                judging.spawn(async move { (id, placeholders::redeem(&engine, ask).await) });
            }
            Some(answer) = judging.join_next() => {
                // A proxy that has stopped reading is replaced.
                tokio::time::timeout(limits::UNFINISHED_FRAME, writer.send(&answer.ok()?)).await.ok()?.ok()?;
            }
            _ = changes.recv() => if asked_under.is_some() && asked_under != unseal_id() {
                return None;
            },
        }
    }
}
