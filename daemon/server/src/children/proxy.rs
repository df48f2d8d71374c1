//! Keeps the credential proxy running, and answers it.
//!
//! The proxy parses HTTP and speaks TLS, and decides nothing. For each request it asks the key
//! holder, which returns the destination and the key, or a refusal.

use std::{net::SocketAddr, sync::Arc};

use bursar_config::ProxyConfig;
use bursar_engine::SealState;
use bursar_ipc::{
    IpcStream, descriptors,
    proxy::{PROXY_CONNECTIONS, ProxyRequest, ProxySetup, ToProxy},
    supervise,
};
use bursar_model::Topic;
use bursar_service::{
    runs,
    state::{Engine, RunningProxy},
};
use bursar_shared::{api::Event, limits};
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
        if engine.services.proxy.running.send_replace(None).is_none() {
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
    let (new_runs, for_proxy) = IpcStream::pair().ok()?;
    descriptors::send(writer, &[for_proxy]).await.ok()?;
    writer.send(setup).await.ok()?;
    let bound: SocketAddr = reader.receive().await.ok()?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(bound.port());
    let proxy =
        Arc::new(RunningProxy { address: setup.listen, new_runs, unseal_id: Default::default() });
    let (detached, mut changes) = (engine.services.runs.all_live(), engine.changes());
    engine.services.proxy.running.send_replace(Some(proxy.clone()));
    if !detached.is_empty() {
        runs::announce_detached(engine, detached).await;
    }
    engine.env.warnings.clear(Topic::Proxy);
    tracing::info!("the proxy listens on {}", setup.listen);

    let unseal_id = || engine.state().seal.unseal_id().map(str::to_owned);
    let mut in_flight = JoinSet::new();
    loop {
        let message = tokio::select! {
            request = reader.receive::<(u64, ProxyRequest)>(), if in_flight.len() < PROXY_CONNECTIONS => {
                let ((id, request), engine) = (request.ok()?, engine.clone());
                let mut served = proxy.unseal_id.lock();
                *served = served.take().or_else(unseal_id);
                in_flight.spawn(async move { ToProxy::Reply(id, runs::answer_proxy(&engine, request).await) });
                continue;
            }
            Some(answer) = in_flight.join_next() => answer.ok()?,
            events = changes.recv() => {
                if proxy.unseal_id.lock().as_ref().is_some_and(|served| Some(served) != unseal_id().as_ref()) {
                    return None;
                }
                if events.is_ok_and(|events| !events.iter().any(may_end_access)) {
                    continue;
                }
                ToProxy::Recheck
            }
        };
        // A proxy that has stopped reading is replaced.
        tokio::time::timeout(limits::UNFINISHED_FRAME, writer.send(&message)).await.ok()?.ok()?;
    }
}

fn may_end_access(event: &Event) -> bool {
    !matches!(event, Event::Run { .. } | Event::Status(_))
}
