//! Searches a run's requests for its decoys.

use std::{io, sync::Arc};

use bursar_shared::{Error, Result};
use futures_util::StreamExt;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::{
    body::{Body as _, Incoming},
    header::HeaderValue,
    http::request::Parts,
};

use crate::{
    body::{Body, peek_whole},
    exchange::Exchange,
    run::Run,
};

/// A body of a known size up to this is searched before anything is sent.
const SEARCHED_FIRST_BYTES: usize = 256 << 10;

pub async fn report(exchange: &Exchange, run: &Run, index: usize) -> Error {
    run.report_decoy(&exchange.proxy.daemon, exchange.target.host.as_ref(), index).await
}

/// Fails if the request's head or a short body holds a decoy. A longer body is searched as it
/// is sent, and breaks off before the chunk that completes one.
pub async fn searched(exchange: &Arc<Exchange>, head: &Parts, body: Incoming) -> Result<Body> {
    let length = body.size_hint().exact();
    let activity = exchange.activity.clone();
    let body = body.map_err(io::Error::other).map_frame(move |frame| {
        activity.touch();
        frame
    });
    let Some((run, mut decoys)) =
        exchange.target.run.clone().and_then(|run| Some((run.clone(), run.decoys.clone()?)))
    else {
        return Ok(body.boxed_unsync());
    };
    let (uri, mut fields) =
        (head.uri.to_string(), head.headers.values().map(HeaderValue::as_bytes));
    if let Some(index) =
        decoys.find(uri.as_bytes()).or_else(|| fields.find_map(|field| decoys.find(field)))
    {
        return Err(report(exchange, &run, index).await);
    }
    if body.is_end_stream() {
        return Ok(body.boxed_unsync());
    }
    let mut body = body.boxed_unsync();
    if length.is_some_and(|length| length <= SEARCHED_FIRST_BYTES as u64) {
        return match peek_whole(&mut body, SEARCHED_FIRST_BYTES)
            .await?
            .and_then(|whole| decoys.find(&whole))
        {
            Some(index) => Err(report(exchange, &run, index).await),
            None => Ok(body),
        };
    }
    let exchange = exchange.clone();
    let searched = BodyStream::new(body).map(move |frame| {
        let Some(index) = frame.as_ref().ok().and_then(|frame| decoys.feed(frame.data_ref()?))
        else {
            return frame;
        };
        let (exchange, run) = (exchange.clone(), run.clone());
        tokio::spawn(async move { report(&exchange, &run, index).await });
        Err(io::ErrorKind::PermissionDenied.into())
    });
    Ok(StreamBody::new(searched).boxed_unsync())
}
