//! Keeps the credential proxy running, and answers it.
//!
//! The proxy parses HTTP and speaks TLS, and decides nothing. For each request it asks the key
//! holder, which returns the destination and the key, or a refusal.

use std::{net::SocketAddr, sync::Arc};

use bursar_config::ProxyConfig;
use bursar_engine::{EventFeed, SealState};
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

use super::restart::{Generation, Restarts, keeping_port};

pub async fn run(engine: &Arc<Engine>, restarts: Restarts, stop: &CancellationToken) {
    let mut port = 0;
    let each = async |generation: &Generation| {
        engine.services.proxy.set_configured(generation.config.proxy.is_some());
        engine.env.warnings.clear(Topic::Proxy);
        keep_running(engine, generation, &mut port).await;
        engine.services.proxy.running.send_replace(None);
    };
    restarts.follow(engine.services.config(), stop, each).await;
}

async fn keep_running(engine: &Arc<Engine>, generation: &Generation, port: &mut u16) {
    let (launch, mut setup) = match generation.config.proxy.as_ref().map(ProxyConfig::prepare) {
        Some(Ok(prepared)) => prepared,
        Some(Err(error)) => {
            generation.report_start(false);
            return tracing::error!("the proxy is off: {error}");
        }
        None => return generation.report_start(true),
    };
    setup.listen = keeping_port(setup.listen, *port);
    supervise(&engine.services.launcher, &launch, &generation.end, async |ipc| {
        serve_child(engine, ipc, &mut setup, generation).await;
        if engine.services.proxy.running.send_replace(None).is_none() {
            let fault = format!("the proxy cannot start on {}; see the daemon's log", setup.listen);
            engine.env.warnings.set(Topic::Proxy, fault);
            generation.report_start(false);
        }
    })
    .await;
    *port =
        engine.services.proxy.running.borrow().as_ref().map_or(*port, |proxy| proxy.address.port());
}

/// Returns when the child has ended or must be ended. A seal ends the child, which removes every
/// key that it held.
async fn serve_child(
    engine: &Arc<Engine>,
    ipc: &mut IpcStream,
    setup: &mut ProxySetup,
    generation: &Generation,
) -> Option<()> {
    let IpcStream { reader, writer } = &mut *ipc;
    let (new_runs, for_proxy) = IpcStream::pair().ok()?;
    descriptors::send(writer, &[for_proxy]).await.ok()?;
    writer.send(setup).await.ok()?;
    let bound: SocketAddr = reader.receive().await.ok()?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(bound.port());
    let proxy =
        Arc::new(RunningProxy { address: setup.listen, new_runs, unseal_id: Default::default() });
    let (detached, changes) = (engine.services.runs.all_live(), engine.changes());
    engine.services.proxy.running.send_replace(Some(proxy.clone()));
    if !detached.is_empty() {
        runs::announce_detached(engine, detached).await;
    }
    engine.env.warnings.clear(Topic::Proxy);
    tracing::info!("the proxy listens on {}", setup.listen);
    generation.report_start(true);

    // This future runs on the main thread. As a task the answers come from the thread that polls the
    // socket, which saves each request four switches between threads.
    let (ipc, mut task) = (std::mem::replace(ipc, IpcStream::pair().ok()?.0), JoinSet::new());
    task.spawn(answer_requests(engine.clone(), ipc, proxy, changes));
    task.join_next().await?.ok()?
}

async fn answer_requests(
    engine: Arc<Engine>,
    IpcStream { mut reader, mut writer }: IpcStream,
    proxy: Arc<RunningProxy>,
    mut changes: EventFeed,
) -> Option<()> {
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
