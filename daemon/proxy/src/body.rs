//! The type of every body that passes through the proxy, and looking at the start of one.

use std::io;

use bursar_shared::{Code, Result};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, BodyStream, Empty, Full, StreamBody, combinators::UnsyncBoxBody};
use hyper::body::{Bytes, Frame};

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

pub fn empty_body() -> Body {
    Empty::new().map_err(io::Error::other).boxed_unsync()
}

pub fn whole_body(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(io::Error::other).boxed_unsync()
}

/// Reads until `is_enough` says so or the body ends, and leaves `body` to yield the same bytes again.
/// Returns what was read, and whether that is all of it.
pub async fn peek(body: &mut Body, is_enough: impl Fn(&[u8]) -> bool) -> Result<(Bytes, bool)> {
    let mut start = Vec::new();
    while !is_enough(&start) {
        let Some(frame) = body.frame().await else {
            let whole = Bytes::from(start);
            *body = whole_body(whole.clone());
            return Ok((whole, true));
        };
        start.extend(
            frame
                .map_err(|_| Code::InvalidRequest.error("the body broke off"))?
                .into_data()
                .unwrap_or_default(),
        );
    }
    let (start, rest) = (Bytes::from(start), BodyStream::new(std::mem::take(body)));
    *body =
        StreamBody::new(stream::iter([Ok(Frame::data(start.clone()))]).chain(rest)).boxed_unsync();
    Ok((start, false))
}

/// Returns the whole body, or `None` if it is longer than `most` bytes.
pub async fn peek_whole(body: &mut Body, most: usize) -> Result<Option<Bytes>> {
    peek(body, |start| start.len() > most).await.map(|(bytes, is_whole)| is_whole.then_some(bytes))
}
