//! Passes a session's messages on, and has each statement audited first if the route asks for that.

use std::io;

use bursar_ipc::proxy::{OpenStream, ProxyRequest};
use bursar_shared::Error;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};

use super::literals::without_literals;
use crate::key_holder::KeyHolder;

const CHUNK_BYTES: usize = 16 << 10;
/// An audited statement is read whole, and may be this long.
const STATEMENT_BYTES: u32 = 16 << 20;
/// Its audit row has this many characters of it.
const AUDITED_CHARS: usize = 2_000;

pub async fn copy(
    mut source: impl AsyncRead + Unpin,
    sink: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let mut chunk = vec![0; CHUNK_BYTES];
    while let count @ 1.. = source.read(&mut chunk).await? {
        sink.write_all(&chunk[..count]).await?;
        sink.flush().await?;
    }
    Ok(())
}

/// Returns the refusal of a statement, which has then not been passed on.
pub async fn copy_audited(
    source: impl AsyncRead + Unpin,
    sink: impl AsyncWrite + Unpin,
    daemon: &KeyHolder,
    stream: &OpenStream,
) -> io::Result<Error> {
    let (mut source, mut sink) = (
        BufReader::with_capacity(CHUNK_BYTES, source),
        BufWriter::with_capacity(CHUNK_BYTES, sink),
    );
    loop {
        if source.buffer().len() < 5 {
            sink.flush().await?;
        }
        let (kind, length) = (source.read_u8().await?, source.read_u32().await?);
        let (size, mut body) =
            (length.checked_sub(4).ok_or(io::ErrorKind::InvalidData)?, Vec::new());
        // A query, the parsing of a prepared statement, and a call of a function by its number.
        let is_statement = matches!(kind, b'Q' | b'P' | b'F');
        if is_statement {
            if size > STATEMENT_BYTES {
                return Ok(Error::too_large(
                    "an audited statement",
                    STATEMENT_BYTES as usize,
                    "bytes",
                ));
            }
            (&mut source).take(size.into()).read_to_end(&mut body).await?;
            if let Err(error) =
                daemon.ask(ProxyRequest::Statement(stream.clone(), audited_text(kind, &body))).await
            {
                return Ok(error);
            }
        }
        sink.write_all(&[&[kind][..], &length.to_be_bytes(), &body].concat()).await?;
        let mut left = if is_statement { 0 } else { size as usize };
        // `tokio::io::copy` would flush after each message, and so split what the client sent together.
        while left > 0 {
            let mut chunk = vec![0; left.min(CHUNK_BYTES)];
            left -= source.read_exact(&mut chunk).await?;
            sink.write_all(&chunk).await?;
        }
    }
}

fn audited_text(kind: u8, body: &[u8]) -> String {
    if kind == b'F' {
        return format!(
            "(a call of the function {})",
            body.first_chunk().copied().map_or(0, u32::from_be_bytes)
        );
    }
    // A prepared statement's name comes before its text.
    let text = body.split(|byte| *byte == 0).nth((kind == b'P').into()).unwrap_or_default();
    let sql = without_literals(&String::from_utf8_lossy(text));
    match sql.chars().count().saturating_sub(AUDITED_CHARS) {
        0 => sql,
        more => format!("{sql:.AUDITED_CHARS$} (and {more} more characters)"),
    }
}
