//! What the key holder knows of the proxy process that is running.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use bursar_ipc::IpcStream;
use bursar_shared::{Code, Result};
use parking_lot::Mutex;
use tokio::sync::watch;

/// How long a call waits for a proxy process that is still starting.
const START_TIMEOUT: Duration = Duration::from_secs(5);

pub struct RunningProxy {
    pub address: SocketAddr,
    /// The socket on which the proxy is given each run's sockets.
    pub new_runs: IpcStream,
    /// The unseal under which the process was first given a key. It is ended with that unseal.
    pub unseal_id: Mutex<Option<String>>,
}

pub struct ProxyState {
    is_configured: AtomicBool,
    pub running: watch::Sender<Option<Arc<RunningProxy>>>,
}

impl ProxyState {
    pub fn new(is_configured: bool) -> Self {
        Self { is_configured: is_configured.into(), running: watch::Sender::default() }
    }

    pub fn is_configured(&self) -> bool {
        self.is_configured.load(Ordering::Relaxed)
    }

    pub fn set_configured(&self, is_configured: bool) {
        self.is_configured.store(is_configured, Ordering::Relaxed);
    }

    pub async fn wait_for_start(&self) {
        if self.is_configured() {
            let _ = tokio::time::timeout(
                START_TIMEOUT,
                self.running.subscribe().wait_for(Option::is_some),
            )
            .await;
        }
    }

    pub fn require(&self) -> Result<Arc<RunningProxy>> {
        self.running.borrow().clone().ok_or_else(|| match self.is_configured() {
            true => Code::Failed
                .error("the credential proxy is not running")
                .hint("the daemon's log says why; its port may be taken"),
            false => Code::Failed
                .error("the credential proxy is off")
                .hint("add a [proxy] table to the daemon's config file, and run `bursar reload`"),
        })
    }
}
