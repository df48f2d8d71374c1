//! Accepts connections on the Unix socket.

use std::{sync::Arc, time::Duration};

use bursar_os::Peer;
use bursar_service::state::Engine;
use bursar_shared::Error;
use tokio::net::{UnixListener, UnixStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{admission::ConnectionLimits, budget::Budgets, connection, message::refusal_frame};

/// How long calls in flight get to finish once the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(10);

/// Serves until `stop`, then waits for the calls in flight.
pub async fn serve(engine: &Arc<Engine>, listener: &UnixListener, stop: &CancellationToken) {
    let tasks = TaskTracker::new();
    let (mut limits, mut budgets) = (ConnectionLimits::for_this_process(), Budgets::new());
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
        match limits.admit(peer.uid).await {
            Ok(mut slot) => {
                let (engine, stop, budget) =
                    (engine.clone(), stop.clone(), budgets.of_uid(peer.uid));
                tasks.spawn(slot.eviction().run_until_cancelled_owned(async move {
                    // An inspection outlasts the eviction of its connection, so it holds the permit.
                    let permit = budget.inspections.clone().acquire_owned().await;
                    let inspect = move || {
                        let _permit = permit;
                        peer.inspect()
                    };
                    let (caller, process) = tokio::task::spawn_blocking(inspect).await?;
                    connection::serve(engine, stream, caller, process, &mut slot, &budget, stop)
                        .await
                }));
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
