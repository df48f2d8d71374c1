//! Sends requests to the key holder, many at a time over one socket.

use std::collections::HashMap;

use bursar_ipc::{
    IpcReader, IpcWriter, encode_line,
    proxy::{OpenStream, ProxyReply, ProxyRequest, Reach, ToProxy},
};
use bursar_shared::{
    Code, Error, Result,
    api::HostPort,
    names::{GrantId, RunId},
};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};

type PendingRequest = (ProxyRequest, oneshot::Sender<Result<ProxyReply>>);

/// The most requests that are sent in one write.
const BATCH: usize = 64;

/// The proxy's handle for sending requests to the key holder.
pub struct KeyHolder {
    requests: mpsc::Sender<PendingRequest>,
    rechecks: watch::Sender<()>,
}

fn stopping() -> Error {
    Code::Unreachable.error("the daemon is stopping")
}

impl KeyHolder {
    /// The returned future sends the requests and delivers the replies. It ends when the daemon
    /// closes the socket.
    pub fn new(
        mut reader: IpcReader,
        mut writer: IpcWriter,
    ) -> (Self, impl Future<Output = Option<()>>) {
        let ((requests, mut queue), rechecks) =
            (mpsc::channel::<PendingRequest>(BATCH), watch::Sender::new(()));
        let handle = Self { requests, rechecks: rechecks.clone() };
        let exchange = async move {
            let waiting = Mutex::new(HashMap::new());
            let send = async {
                let (mut ids, mut batch) = (0_u64.., Vec::new());
                while queue.recv_many(&mut batch, BATCH).await > 0 {
                    let mut lines = Vec::new();
                    for ((request, reply), id) in batch.drain(..).zip(&mut ids) {
                        waiting.lock().insert(id, reply);
                        lines.extend(encode_line(&(id, request)));
                    }
                    writer.send_lines(&lines).await.ok()?;
                }
                None
            };
            let receive = async {
                loop {
                    match reader.receive().await.ok()? {
                        ToProxy::Reply(id, answer) => {
                            drop(waiting.lock().remove(&id)?.send(answer))
                        }
                        ToProxy::Recheck => rechecks.send_replace(()),
                    }
                }
            };
            tokio::select! { ended = send => ended, ended = receive => ended }
        };
        (handle, exchange)
    }

    pub async fn ask(&self, request: ProxyRequest) -> Result<ProxyReply> {
        let (reply, answer) = oneshot::channel();
        let _ = self.requests.send((request, reply)).await;
        answer.await.unwrap_or_else(|_| Err(stopping()))
    }

    pub async fn permit_tunnel(&self, run: &RunId, host: &HostPort) -> Result<(GrantId, Reach)> {
        match self.ask(ProxyRequest::Tunnel(run.clone(), host.clone())).await? {
            ProxyReply::Tunnel(grant, reach) => Ok((grant, reach)),
            _ => Err(stopping()),
        }
    }

    /// Call this before asking for a stream's permit, so that no later revocation is missed.
    pub fn watch_revocations(&self) -> watch::Receiver<()> {
        self.rechecks.subscribe()
    }

    /// Returns once the stream is no longer allowed.
    pub async fn until_refused(&self, mut revocations: watch::Receiver<()>, stream: OpenStream) {
        while revocations.changed().await.is_ok()
            && self.ask(ProxyRequest::Recheck(stream.clone())).await.is_ok()
        {}
    }
}
