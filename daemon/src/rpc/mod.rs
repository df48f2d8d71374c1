//! JSON-RPC 2.0 on a Unix socket: accepting connections, and everything up to the engine.

mod connection;
mod frames;
mod message;
mod outbound;
mod params;
mod request;
mod routes;
mod subscription;
pub mod visit;

use std::{collections::HashMap, sync::Arc, time::Duration};

use bursar_shared::{Code, limits};
use tokio::{
    net::{UnixListener, UnixStream},
    sync::Semaphore,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::{message::refusal_frame, outbound::Progress};
use crate::{engine::Engine, process::linux::Peer};

/// How long calls in flight get to finish once the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(10);

/// What one uid may use at a time.
struct Allowance {
    connections: Arc<Semaphore>,
    /// Hashing an executable can take seconds, on the threads that everyone's reads share.
    inspections: Arc<Semaphore>,
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            connections: Semaphore::new(limits::CONNECTIONS_PER_UID).into(),
            inspections: Semaphore::new(2).into(),
        }
    }
}

/// Serves until `stop`, then waits for the calls in flight.
pub async fn serve(engine: &Arc<Engine>, listener: &UnixListener, stop: &CancellationToken) {
    let tasks = TaskTracker::new();
    let mut places: HashMap<u32, Allowance> = HashMap::new();
    let mut failing = false;
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            // Out of file descriptors, most likely. The connection stays queued until one is free.
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    tracing::warn!("cannot accept connections for now: {error}");
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            }
        };
        failing = false;
        let Ok(peer) = Peer::of(&stream) else { continue };
        let of_uid = places.entry(peer.uid).or_default();
        match of_uid.connections.clone().try_acquire_owned() {
            Ok(place) => {
                let (engine, stop, inspections) =
                    (engine.clone(), stop.clone(), of_uid.inspections.clone());
                tasks.spawn(async move {
                    let _place = place;
                    let turn = inspections.acquire().await;
                    let caller = tokio::task::spawn_blocking(move || peer.inspect()).await?;
                    drop(turn);
                    connection::serve(engine, stream, caller, stop).await
                });
            }
            Err(_) => turn_away(stream, peer.uid),
        }
    }
    tasks.close();
    let _ = tokio::time::timeout(GRACE, tasks.wait()).await;
}

fn turn_away(stream: UnixStream, uid: u32) {
    use std::io::Write;
    let limit = limits::CONNECTIONS_PER_UID;
    let error = Code::RateLimited
        .error(format!("uid {uid} is at the limit of {limit} connections"))
        .hint("close some, or send more calls on each")
        .with(|details| details.limit = Some(limit));
    // A new socket's buffer is empty, so this never blocks.
    let _ = stream.into_std().and_then(|mut stream| stream.write_all(&refusal_frame(error)));
}
