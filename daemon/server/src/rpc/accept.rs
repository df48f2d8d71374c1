//! Accepts connections on the Unix socket.

use std::{sync::Arc, time::Duration};

use bursar_os::Peer;
use bursar_service::state::Engine;
use bursar_shared::Error;
use tokio::net::{UnixListener, UnixStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{budget::Budgets, connection, message::refusal_frame};

/// How long calls in flight get to finish once the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(10);

/// Serves until `stop`, then waits for the calls in flight.
pub async fn serve(engine: &Arc<Engine>, listener: &UnixListener, stop: &CancellationToken) {
    let tasks = TaskTracker::new();
    let mut budgets = Budgets::new();
    let mut failing = false;
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            // The most likely cause is that the process is out of file descriptors. The connection
            // stays queued until one is free.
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
        match budgets.admit(peer.uid) {
            Ok((permit, budget)) => {
                let (engine, stop) = (engine.clone(), stop.clone());
                tasks.spawn(async move {
                    let _permit = permit;
                    let inspection = budget.inspections.acquire().await;
                    let (caller, process) =
                        tokio::task::spawn_blocking(move || peer.inspect()).await?;
                    drop(inspection);
                    connection::serve(engine, stream, caller, process, &budget, stop).await
                });
            }
            Err(error) => refuse_connection(stream, error),
        }
    }
    tasks.close();
    let _ = tokio::time::timeout(GRACE, tasks.wait()).await;
}

fn refuse_connection(stream: UnixStream, error: Error) {
    use std::io::Write;
    // A new socket's buffer is empty, so this never blocks.
    let _ = stream.into_std().and_then(|mut stream| stream.write_all(&refusal_frame(error)));
}
