//! Requests permits from the key holder, many at a time over one socket.

use std::collections::HashMap;

use bursar_ipc::{
    IpcReader, IpcWriter,
    proxy::{Permit, PermitRequest},
};
use bursar_shared::{Code, Result};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

type PendingRequest = (PermitRequest, oneshot::Sender<Result<Permit>>);

/// The proxy's handle for sending requests to the key holder.
pub struct KeyHolder(mpsc::Sender<PendingRequest>);

impl KeyHolder {
    /// The returned future sends the requests and delivers the replies. It ends when the daemon
    /// closes the socket.
    pub fn new(
        mut reader: IpcReader,
        mut writer: IpcWriter,
    ) -> (Self, impl Future<Output = Option<()>>) {
        let (sender, mut requests) = mpsc::channel::<PendingRequest>(64);
        let exchange = async move {
            let waiting = Mutex::new(HashMap::new());
            let send = async {
                for id in 0_u64.. {
                    let (request, reply) = requests.recv().await?;
                    waiting.lock().insert(id, reply);
                    writer.send(&(id, request)).await.ok()?;
                }
                None
            };
            let receive = async {
                loop {
                    let (id, answer): (u64, _) = reader.receive().await.ok()?;
                    let _ = waiting.lock().remove(&id)?.send(answer);
                }
            };
            tokio::select! { ended = send => ended, ended = receive => ended }
        };
        (Self(sender), exchange)
    }

    pub async fn request_permit(&self, request: PermitRequest) -> Result<Permit> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send((request, reply)).await;
        answer.await.unwrap_or_else(|_| Err(Code::Unreachable.error("the daemon is stopping")))
    }
}
