//! The few messages of PostgreSQL's protocol, version 3.0, that the proxy reads or writes itself.

use std::io;

use bursar_shared::{Code, Error};
use tokio::io::{AsyncRead, AsyncReadExt};

pub const VERSION: u32 = 3 << 16;
pub const CANCEL_REQUEST: u32 = 80_877_102;
pub const TLS_REQUEST: u32 = 80_877_103;
const GSS_REQUEST: u32 = 80_877_104;
/// The limit on each message of a login, which is the server's own for the first.
const LOGIN_MESSAGE_BYTES: u32 = 10_000;

#[derive(Debug, PartialEq)]
pub enum Startup {
    Tls,
    Gss,
    Cancel(Vec<u8>),
    Login { minor_version: u16, parameters: Vec<(String, String)> },
}

impl Startup {
    /// `body` is what follows the length.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let (code, rest) = body.split_first_chunk()?;
        match u32::from_be_bytes(*code) {
            TLS_REQUEST => Some(Self::Tls),
            GSS_REQUEST => Some(Self::Gss),
            CANCEL_REQUEST => Some(Self::Cancel(rest.to_vec())),
            version if version >> 16 == 3 => {
                let words: Vec<_> =
                    str::from_utf8(rest.strip_suffix(b"\0\0")?).ok()?.split('\0').collect();
                let (pairs, []) = words.as_chunks() else { return None };
                let parameters = pairs.iter().map(|[name, value]| {
                    (!name.is_empty()).then(|| ((*name).to_owned(), (*value).to_owned()))
                });
                Some(Self::Login {
                    minor_version: version as u16,
                    parameters: parameters.collect::<Option<_>>()?,
                })
            }
            _ => None,
        }
    }
}

/// Reads a length, and the bytes that it counts.
pub async fn read_body(source: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let length =
        source.read_u32().await?.checked_sub(4).filter(|length| *length <= LOGIN_MESSAGE_BYTES);
    let mut body = vec![
        0;
        length.ok_or_else(|| io::Error::other("this is not PostgreSQL's protocol"))?
            as usize
    ];
    source.read_exact(&mut body).await.map(|_| body)
}

pub async fn read_message(source: &mut (impl AsyncRead + Unpin)) -> io::Result<(u8, Vec<u8>)> {
    Ok((source.read_u8().await?, read_body(source).await?))
}

/// The first message of a connection, which has no type.
pub fn first_message(code: u32, rest: &[u8]) -> Vec<u8> {
    [&(8 + rest.len() as u32).to_be_bytes(), &code.to_be_bytes(), rest].concat()
}

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind][..], &(4 + body.len() as u32).to_be_bytes(), body].concat()
}

pub fn strings<'a>(texts: impl IntoIterator<Item = &'a str>) -> Vec<u8> {
    texts.into_iter().flat_map(|text| text.bytes().filter(|byte| *byte != 0).chain([0])).collect()
}

/// A fatal error of the proxy's own. Its text starts with `Bursar:`, and the server's never does.
pub fn error(error: &Error) -> Vec<u8> {
    let state = match error.code {
        Code::Unauthorized => "28P01",
        Code::RateLimited => "53300",
        code if code.is_refusal() || code == Code::PendingApproval => "28000",
        code if code.retryable() => "57P03",
        _ => "08006",
    };
    let hint = error.hint.as_ref().map(|hint| format!("H{hint}"));
    let fields = [
        "SFATAL".into(),
        "VFATAL".into(),
        format!("C{state}"),
        format!("MBursar: {}", error.message),
    ];
    message(b'E', &strings(fields.iter().chain(&hint).map(String::as_str).chain([""])))
}
