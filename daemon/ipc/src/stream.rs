//! A socket between two of the daemon's processes, which carries one JSON text to a line.

use std::{
    io,
    os::{fd::OwnedFd, unix::net::UnixStream as BlockingStream},
};

use bursar_shared::limits;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        UnixStream,
        unix::{OwnedReadHalf, OwnedWriteHalf},
    },
};

/// A line may hold a whole frame of the wire protocol, with an envelope around it.
const LONGEST_LINE: usize = 2 * limits::FRAME_BYTES;

pub struct IpcStream {
    pub reader: IpcReader,
    pub writer: IpcWriter,
}

pub struct IpcReader {
    source: BufReader<OwnedReadHalf>,
    /// The start of a line whose reading was cancelled.
    partial: Vec<u8>,
}

/// Dropping it tells the other side that nothing more will come.
pub struct IpcWriter(OwnedWriteHalf);

pub fn encode_line(message: &impl Serialize) -> Vec<u8> {
    // These types always encode, and the other side would refuse an empty line.
    let mut line = serde_json::to_vec(message).unwrap_or_default();
    line.push(b'\n');
    line
}

impl IpcStream {
    /// Must be called inside the async runtime.
    pub fn new(socket: impl Into<OwnedFd>) -> io::Result<Self> {
        let socket = BlockingStream::from(socket.into());
        socket.set_nonblocking(true)?;
        let (source, sink) = UnixStream::from_std(socket)?.into_split();
        Ok(Self {
            reader: IpcReader { source: BufReader::new(source), partial: Vec::new() },
            writer: IpcWriter(sink),
        })
    }

    /// A new socket, and the descriptor of its other end.
    pub fn pair() -> io::Result<(Self, OwnedFd)> {
        let (ours, theirs) = BlockingStream::pair()?;
        Ok((Self::new(ours)?, theirs.into()))
    }

    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.writer.send(message).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.reader.receive().await
    }
}

impl IpcReader {
    /// The next line with its line break, or `None` at the end. Nothing is lost if this is
    /// cancelled.
    pub async fn line(&mut self) -> io::Result<Option<Vec<u8>>> {
        let room = LONGEST_LINE.saturating_sub(self.partial.len());
        (&mut self.source).take(room as u64).read_until(b'\n', &mut self.partial).await?;
        match self.partial.last() {
            None => Ok(None),
            Some(b'\n') => Ok(Some(std::mem::take(&mut self.partial))),
            Some(_) => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Nothing is lost if this is cancelled.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let line = self.line().await?.ok_or(io::ErrorKind::UnexpectedEof)?;
        // The parser's own message may quote a secret.
        serde_json::from_slice(&line).map_err(|_| io::ErrorKind::InvalidData.into())
    }

    /// Reads what [`IpcWriter::send_body`] sent, and refuses more than `longest` bytes.
    pub async fn body(&mut self, longest: usize) -> io::Result<Vec<u8>> {
        let (length, mut body) = (self.source.read_u32().await? as usize, Vec::new());
        (&mut self.source).take(length.min(longest) as u64).read_to_end(&mut body).await?;
        if body.len() == length { Ok(body) } else { Err(io::ErrorKind::InvalidData.into()) }
    }

    /// Returns once the other side has closed the socket. Use it only when no more data is
    /// expected.
    pub async fn closed(&mut self) {
        let _ = self.source.fill_buf().await;
    }

    /// The raw socket, for [`crate::descriptors`]. Reading from it skips bytes that are already
    /// buffered.
    pub(crate) fn socket(&self) -> &UnixStream {
        self.source.get_ref().as_ref()
    }
}

impl From<OwnedWriteHalf> for IpcWriter {
    fn from(sink: OwnedWriteHalf) -> Self {
        Self(sink)
    }
}

impl IpcWriter {
    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.send_lines(&encode_line(message)).await
    }

    /// Sends lines that are already encoded.
    pub async fn send_lines(&mut self, lines: &[u8]) -> io::Result<()> {
        self.0.write_all(lines).await
    }

    /// Sends a length and then the bytes, which may hold line breaks.
    pub async fn send_body(&mut self, body: &[u8]) -> io::Result<()> {
        self.0.write_u32(body.len() as u32).await?;
        self.0.write_all(body).await
    }

    pub(crate) fn socket(&self) -> &UnixStream {
        self.0.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_line_that_is_cut_endless_or_of_another_type_is_refused_without_being_quoted() {
        let endless = vec![b'1'; LONGEST_LINE + 1];
        for sent in [&b"12"[..], b"\"hunter2\"\n", &endless] {
            let (mut ours, theirs) = IpcStream::pair().unwrap();
            let send = async { IpcStream::new(theirs).unwrap().writer.send_lines(sent).await };
            let (received, _) = tokio::join!(async move { ours.receive::<u8>().await }, send);
            assert!(!received.unwrap_err().to_string().contains("hunter2"));
        }
    }
}
