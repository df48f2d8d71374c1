//! Asking the key holder about requests, many at a time over one socket.

use std::collections::HashMap;

use bursar_ipc::{
    IpcReader, IpcWriter,
    proxy::{Permit, PermitRequest},
};
use bursar_shared::{Code, Result};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

type Question = (PermitRequest, oneshot::Sender<Result<Permit>>);

/// The daemon, as the proxy's requests see it.
pub struct KeyHolder(mpsc::Sender<Question>);

impl KeyHolder {
    /// The future carries the questions and answers, and ends when the daemon closes the socket.
    pub fn new(
        mut reader: IpcReader,
        mut writer: IpcWriter,
    ) -> (Self, impl Future<Output = Option<()>>) {
        let (sender, mut questions) = mpsc::channel::<Question>(64);
        let carry = async move {
            let waiting = Mutex::new(HashMap::new());
            let ask = async {
                for id in 0_u64.. {
                    let (ask, reply) = questions.recv().await?;
                    waiting.lock().insert(id, reply);
                    writer.send(&(id, ask)).await.ok()?;
                }
                None
            };
            let listen = async {
                loop {
                    let (id, answer): (u64, _) = reader.receive().await.ok()?;
                    let _ = waiting.lock().remove(&id)?.send(answer);
                }
            };
            tokio::select! { ended = ask => ended, ended = listen => ended }
        };
        (Self(sender), carry)
    }

    pub async fn ask(&self, ask: PermitRequest) -> Result<Permit> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send((ask, reply)).await;
        answer.await.unwrap_or_else(|_| Err(Code::Unreachable.error("the daemon is stopping")))
    }
}
