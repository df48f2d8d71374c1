//! Starts a long-lived child again under another config.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use bursar_config::Config;
use tokio::{sync::mpsc, time::timeout};
use tokio_util::sync::CancellationToken;

const START_TIMEOUT: Duration = Duration::from_secs(15);

/// One config, from when it is given to a child until the next is.
pub struct Generation {
    pub config: Arc<Config>,
    /// Cancelled when the child is to stop.
    pub end: CancellationToken,
    started: mpsc::Sender<bool>,
}

impl Generation {
    /// Only the first report counts.
    pub fn report_start(&self, is_running: bool) {
        let _ = self.started.try_send(is_running);
    }
}

pub struct Restarter(mpsc::Sender<(Arc<Config>, mpsc::Sender<bool>)>);
pub struct Restarts(mpsc::Receiver<(Arc<Config>, mpsc::Sender<bool>)>);

pub fn channel() -> (Restarter, Restarts) {
    let (sender, receiver) = mpsc::channel(1);
    (Restarter(sender), Restarts(receiver))
}

impl Restarter {
    /// Returns whether the child listens under the new config, or has ended if that has no table for it.
    pub async fn restart(&self, config: Arc<Config>) -> bool {
        let (started, mut report) = mpsc::channel(1);
        self.0.send((config, started)).await.is_ok()
            && timeout(START_TIMEOUT, report.recv()).await == Ok(Some(true))
    }
}

impl Restarts {
    /// Calls `run` for `first`, and again for each config that the [`Restarter`] gives.
    pub async fn follow(
        mut self,
        first: Arc<Config>,
        stop: &CancellationToken,
        mut run: impl AsyncFnMut(&Generation),
    ) {
        let mut next = Some((first, mpsc::channel(1).0));
        while let Some((config, started)) = next {
            let generation = Generation { config, end: stop.child_token(), started };
            let wait = async {
                let _end = generation.end.drop_guard_ref();
                stop.run_until_cancelled(self.0.recv()).await.flatten()
            };
            next = tokio::join!(run(&generation), wait).1;
        }
    }
}

/// A child that may take any port keeps that of the child before it, which clients have been told.
pub fn keeping_port(configured: SocketAddr, last_port: u16) -> SocketAddr {
    if configured.port() == 0 { SocketAddr::new(configured.ip(), last_port) } else { configured }
}
