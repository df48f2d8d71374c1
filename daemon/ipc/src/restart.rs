//! Keeps a long-lived child running.

use std::time::{Duration, Instant};

use bursar_shared::Result;
use tokio_util::sync::CancellationToken;

use crate::{
    launcher::{Launch, Launcher},
    stream::IpcStream,
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// A child that has run for this long also has its restart pause reset.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Runs the child until `stop`, and starts it again whenever it ends, after a pause that grows
/// while it keeps failing.
///
/// `talk` serves one run of the child. It must return when the socket closes. The child is stopped
/// when it returns.
pub async fn supervise(
    launcher: &Launcher,
    launch: &Launch,
    stop: &CancellationToken,
    mut talk: impl AsyncFnMut(&mut IpcStream),
) {
    let run_once = async || {
        let mut child = launcher.start(launch).await.map_err(|error| error.in_words())?;
        stop.run_until_cancelled(talk(&mut child.ipc)).await;
        child.stop().await
    };
    restart_until(stop, launch.kind.name(), run_once).await;
}

/// Repeats `run_once`, which runs the child once and returns how it ended. `kind` names the child
/// in the log.
pub async fn restart_until(
    stop: &CancellationToken,
    kind: &str,
    mut run_once: impl AsyncFnMut() -> Result<(), String>,
) {
    let mut pause = FIRST_PAUSE;
    loop {
        let started = Instant::now();
        let ending = run_once().await;
        if stop.is_cancelled() {
            return;
        }
        if ending.is_ok() || started.elapsed() >= LONGEST_PAUSE {
            pause = FIRST_PAUSE;
        }
        match ending {
            Ok(()) => tracing::info!("the {kind} starts afresh"),
            Err(cause) => tracing::warn!("the {kind} ended ({cause}); next try in {pause:?}"),
        }
        if stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_none() {
            return;
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}
