//! The calls of `sys.reload` that wait for the server, which owns the children and the log.

use std::sync::Arc;

use bursar_engine::Origin;
use bursar_shared::{Code, Result, api::Reloaded};
use tokio::sync::{Mutex, mpsc, oneshot};

pub struct ReloadRequest {
    pub origin: Arc<Origin>,
    pub reply: oneshot::Sender<Result<Reloaded>>,
}

pub struct ReloadQueue(mpsc::Sender<ReloadRequest>, Mutex<mpsc::Receiver<ReloadRequest>>);

impl Default for ReloadQueue {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(1);
        Self(sender, receiver.into())
    }
}

impl ReloadQueue {
    /// The reload goes on even if its caller leaves.
    pub async fn ask(&self, origin: Arc<Origin>) -> Result<Reloaded> {
        let (reply, answer) = oneshot::channel();
        // If the request is not taken, its `reply` is dropped, which is reported below.
        let _ = self.0.send(ReloadRequest { origin, reply }).await;
        answer.await.map_err(|_| Code::Unreachable.error("the daemon is stopping"))?
    }

    pub async fn next(&self) -> Option<ReloadRequest> {
        self.1.lock().await.recv().await
    }

    /// Refuses the calls that wait, and all later ones.
    pub async fn close(&self) {
        let mut waiting = self.1.lock().await;
        waiting.close();
        while waiting.try_recv().is_ok() {}
    }
}
