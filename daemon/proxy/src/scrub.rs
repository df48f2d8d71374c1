//! Masks the key in an upstream's response.

use std::{collections::HashMap, io, sync::Arc};

use async_compression::tokio::bufread::{GzipDecoder, ZlibDecoder};
use bursar_shared::{
    Code, Result,
    api::{PROXY_ERROR_HEADER, Placement},
    mask::Masker,
    secret::{SecretBytes, SecretText},
};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::{
    HeaderMap, Response, StatusCode,
    body::{Body as _, Bytes, Frame, Incoming},
    header::{self, HeaderValue},
};
use parking_lot::Mutex;
use tokio_util::io::{ReaderStream, StreamReader};

use crate::{
    body::{Body, empty_body},
    grpc::{self, MessageMasker},
    headers,
    idle::Activity,
    mint::Credential,
};

const CHUNK_BYTES: usize = 64 << 10;
const MOST_CACHED: usize = 64;

pub struct Scrubber {
    pub masker: Masker,

    /// The key in lower case, as it would appear in a header's name.
    lowered: Option<SecretText>,
}

/// The key, and whatever else was sent that is secret. Empty if no key was sent.
type Sent = Vec<String>;

/// Building a scrubber takes longer than the rest of a request, so they are cached until the next
/// seal.
#[derive(Default)]
pub struct Scrubbers(Mutex<HashMap<Sent, Arc<Scrubber>>>);

impl Scrubbers {
    pub fn of(&self, auth: &Placement, credential: Option<&Credential>) -> Result<Arc<Scrubber>> {
        let text = |secret: &SecretText| secret.expose().to_owned();
        let sent: Sent = match (credential, auth) {
            (Some(Credential::Key(key)), Placement::Basic { user }) => {
                vec![text(key), headers::basic(user.as_deref(), key)]
            }
            (Some(Credential::Key(key)), _) => vec![text(key)],
            (Some(Credential::Aws(keys)), _) => {
                [&keys.secret_access_key].into_iter().chain(&keys.session_token).map(text).collect()
            }
            (None, _) => Vec::new(),
        };
        let mut cache = self.0.lock();
        if let Some(scrubber) = cache.get(&sent) {
            return Ok(scrubber.clone());
        }
        let forms: Vec<SecretBytes> =
            sent.iter().map(|form| form.as_bytes().to_vec().into()).collect();
        let lowered = sent.first().map(|key| key.to_ascii_lowercase().into());
        let scrubber = Arc::new(Scrubber { masker: Masker::new(&forms)?, lowered });
        if cache.len() >= MOST_CACHED {
            cache.clear();
        }
        cache.insert(sent, scrubber.clone());
        Ok(scrubber)
    }
}

impl Scrubber {
    pub fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.masker.whole(text.as_bytes())).into_owned()
    }

    fn headers(&self, upstream: &HeaderMap) -> HeaderMap {
        let is_forwarded = |name: &str| {
            !matches!(
                name,
                "content-length"
                    | "content-encoding"
                    | "accept-ranges"
                    | "alt-svc"
                    | PROXY_ERROR_HEADER
            ) && self.lowered.as_ref().is_none_or(|key| !name.contains(key.expose()))
        };
        let forwarded =
            headers::end_to_end(upstream).filter(|(name, _)| is_forwarded(name.as_str()));
        forwarded
            .filter_map(|(name, value)| {
                Some((name.clone(), self.masker.whole(value.as_bytes()).try_into().ok()?))
            })
            .collect()
    }

    /// A response with masked headers and no body. The reason phrase is dropped.
    pub fn head(&self, status: StatusCode, upstream: &HeaderMap) -> Response<Body> {
        let mut response = Response::new(empty_body());
        (*response.status_mut(), *response.headers_mut()) = (status, self.headers(upstream));
        response
    }

    /// Masks the headers and the body. Trailers are dropped, except in gRPC.
    pub fn response(
        self: Arc<Self>,
        upstream: Response<Incoming>,
        activity: Activity,
    ) -> Result<Response<Body>> {
        let (head, body) = upstream.into_parts();
        let mut codings = headers::words(&head.headers, header::CONTENT_ENCODING);
        codings.extend(headers::words(&head.headers, header::TRANSFER_ENCODING));
        codings.retain(|coding| !matches!(coding.as_str(), "identity" | "chunked"));
        let mut response = self.head(head.status, &head.headers);
        if !body.is_end_stream() {
            *response.body_mut() = match grpc::is_framed(&head.headers) && codings.is_empty() {
                true => self.messages(body, activity),
                false => self.body(body, &codings, activity)?,
            };
        } else if let Some(length) =
            head.headers.get(header::CONTENT_LENGTH).filter(|_| codings.is_empty())
        {
            // Masking and decompression can change a body's length, so it is kept only where there is none.
            response.headers_mut().extend(
                HeaderValue::try_from(self.masker.whole(length.as_bytes()))
                    .map(|length| (header::CONTENT_LENGTH, length)),
            );
        }
        Ok(response)
    }

    /// AWS clients check an answer's length and checksum, and an object may be stored compressed. So
    /// its bytes are masked where they stand, and nothing else changes.
    pub fn response_in_place(
        &self,
        upstream: Response<Incoming>,
        activity: Activity,
    ) -> Response<Body> {
        let (head, body) = upstream.into_parts();
        let mut response = self.head(head.status, &head.headers);
        let kept = head.headers.iter().filter(|(name, _)| {
            [header::CONTENT_LENGTH, header::CONTENT_ENCODING, header::ACCEPT_RANGES].contains(name)
        });
        response.headers_mut().extend(kept.filter_map(|(name, value)| {
            Some((name.clone(), HeaderValue::try_from(self.masker.whole(value.as_bytes())).ok()?))
        }));
        if !body.is_end_stream() {
            *response.body_mut() = masked(
                body.into_data_stream().map_err(io::Error::other).boxed(),
                self.masker.clone().keeping_length(),
                activity,
            );
        }
        response
    }

    fn messages(self: Arc<Self>, body: Incoming, activity: Activity) -> Body {
        let mut masker = MessageMasker::new(self.masker.clone());
        let masked = BodyStream::new(body).map(move |frame| {
            activity.touch();
            match frame.map_err(io::Error::other)?.into_data() {
                Ok(chunk) => {
                    let mut out = Vec::with_capacity(chunk.len());
                    masker.feed(&chunk, &mut out).map(|()| Frame::data(out.into()))
                }
                Err(trailers) => {
                    Ok(Frame::trailers(self.headers(&trailers.into_trailers().unwrap_or_default())))
                }
            }
        });
        StreamBody::new(masked).boxed_unsync()
    }

    fn body(&self, body: Incoming, codings: &[String], activity: Activity) -> Result<Body> {
        let raw = body.into_data_stream().map_err(io::Error::other);
        let plain = match codings.join(" ").as_str() {
            "" => raw.boxed(),
            "gzip" | "x-gzip" => {
                let mut decoder = GzipDecoder::new(StreamReader::new(raw));
                decoder.multiple_members(true);
                ReaderStream::with_capacity(decoder, CHUNK_BYTES).boxed()
            }
            "deflate" => {
                ReaderStream::with_capacity(ZlibDecoder::new(StreamReader::new(raw)), CHUNK_BYTES)
                    .boxed()
            }
            _ => {
                return Err(Code::Failed
                    .error("the upstream compressed its answer in a way that cannot be searched for the key")
                    .hint("it was asked not to; the proxy can undo gzip and deflate alone"));
            }
        };
        Ok(masked(plain, self.masker.clone(), activity))
    }
}

/// After an error, the bytes that the masker holds back are dropped, since they may be the start of the key.
fn masked(
    plain: BoxStream<'static, io::Result<Bytes>>,
    masker: Masker,
    activity: Activity,
) -> Body {
    let masked = stream::try_unfold(Some((plain, masker)), |state| async {
        let Some((mut plain, mut masker)) = state else { return Ok(None) };
        let (chunk, mut out) = (plain.try_next().await?, Vec::new());
        match &chunk {
            Some(chunk) => masker.feed(chunk, &mut out),
            None => masker.finish(&mut out),
        }
        Ok(Some((Frame::data(out.into()), chunk.map(|_| (plain, masker)))))
    });
    StreamBody::new(masked.inspect(move |_| activity.touch())).boxed_unsync()
}
