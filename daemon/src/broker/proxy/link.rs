//! What the daemon and the proxy say to each other, as lines of JSON.
//!
//! The daemon sends a [`Setup`] and is told the bound address. From then on the proxy sends numbered
//! [`Ask`]s, and gets a [`Permit`] or an error under each number, in any order.

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use bursar_shared::{Code, Result, api::Placement, limits, secret::SecretText};
use futures_util::StreamExt;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    io::AsyncWriteExt,
    net::{
        UnixStream,
        unix::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::{mpsc, oneshot},
};
use tokio_util::codec::{FramedRead, LinesCodec};

#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub listen: SocketAddr,
    pub idle_timeout: Duration,
    /// PEM.
    pub authorities: String,
}

#[derive(Serialize, Deserialize)]
pub struct Ask {
    pub placeholder: SecretText,
    pub method: String,
    /// As the client wrote it, without the query.
    pub path: String,
}

#[derive(Serialize, Deserialize)]
pub struct Permit {
    pub url: String,
    pub auth: Placement,
    pub key: SecretText,
}

pub struct Reader(FramedRead<OwnedReadHalf, LinesCodec>);
pub struct Writer(OwnedWriteHalf);

pub fn halves(socket: UnixStream) -> (Reader, Writer) {
    let (source, sink) = socket.into_split();
    let lines = LinesCodec::new_with_max_length(limits::FRAME_BYTES);
    (Reader(FramedRead::new(source, lines)), Writer(sink))
}

impl Reader {
    /// `None` once the other side has gone, or makes no sense. It loses nothing if it is cancelled.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        serde_json::from_str(&self.0.next().await?.ok()?).ok()
    }
}

impl Writer {
    pub async fn send(&mut self, message: &impl Serialize) -> Option<()> {
        let line = serde_json::to_string(message).ok()? + "\n";
        tokio::time::timeout(limits::UNFINISHED_FRAME, self.0.write_all(line.as_bytes()))
            .await
            .ok()?
            .ok()
    }
}

type Question = (Ask, oneshot::Sender<Result<Permit>>);

/// The daemon, as the proxy's requests see it.
pub struct Daemon(mpsc::Sender<Question>);

impl Daemon {
    /// The future carries the questions and answers, and ends when the daemon closes the socket.
    pub fn new(mut reader: Reader, mut writer: Writer) -> (Self, impl Future<Output = Option<()>>) {
        let (sender, mut questions) = mpsc::channel::<Question>(64);
        let carry = async move {
            let waiting = Mutex::new(HashMap::new());
            let ask = async {
                for id in 0_u64.. {
                    let (ask, reply) = questions.recv().await?;
                    waiting.lock().insert(id, reply);
                    writer.send(&(id, ask)).await?;
                }
                None
            };
            let listen = async {
                loop {
                    let (id, answer): (u64, _) = reader.receive().await?;
                    let _ = waiting.lock().remove(&id)?.send(answer);
                }
            };
            tokio::select! { ended = ask => ended, ended = listen => ended }
        };
        (Self(sender), carry)
    }

    pub async fn ask(&self, ask: Ask) -> Result<Permit> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send((ask, reply)).await;
        answer.await.unwrap_or_else(|_| Err(Code::Unreachable.error("the daemon is stopping")))
    }
}
