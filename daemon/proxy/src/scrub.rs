//! Masks the key in an upstream's response.

use std::{collections::HashMap, io, sync::Arc};

use async_compression::tokio::bufread::{GzipDecoder, ZlibDecoder};
use bursar_shared::{
    Code, Result,
    api::{PROXY_ERROR_HEADER, Placement},
    mask::Masker,
    secret::{SecretBytes, SecretText},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body_util::{BodyExt, Empty, StreamBody, combinators::UnsyncBoxBody};
use hyper::{
    Response,
    body::{Body as _, Bytes, Frame},
    header::{self, HeaderValue},
};
use parking_lot::Mutex;
use tokio_util::io::{ReaderStream, StreamReader};

use crate::{headers, idle::Activity};

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

const CHUNK_BYTES: usize = 64 << 10;
const MOST_CACHED: usize = 64;

pub struct Scrubber {
    masker: Masker,
    /// The key in lower case, as it would appear in a header's name.
    lowered: SecretText,
}

/// The key, and the Basic credentials that hold it.
type Sent = (String, Option<String>);

/// Building a scrubber takes longer than the rest of a request, so they are cached until the next
/// seal.
#[derive(Default)]
pub struct Scrubbers(Mutex<HashMap<Sent, Arc<Scrubber>>>);

impl Scrubbers {
    pub fn of(&self, auth: &Placement, key: &SecretText) -> Result<Arc<Scrubber>> {
        let basic = match auth {
            Placement::Basic { user } => Some(headers::basic(user.as_deref(), key)),
            _ => None,
        };
        let (mut cache, sent) = (self.0.lock(), (key.expose().to_owned(), basic));
        if let Some(scrubber) = cache.get(&sent) {
            return Ok(scrubber.clone());
        }
        let forms = [&sent.0].into_iter().chain(&sent.1);
        let forms: Vec<SecretBytes> = forms.map(|form| form.as_bytes().to_vec().into()).collect();
        let lowered = key.expose().to_ascii_lowercase().into();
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

    /// Masks the headers and the body. The reason phrase and the trailers are dropped.
    pub fn response(
        &self,
        upstream: Response<reqwest::Body>,
        activity: Activity,
    ) -> Result<Response<Body>> {
        let (head, body) = upstream.into_parts();
        let mut codings = headers::words(&head.headers, header::CONTENT_ENCODING);
        codings.extend(headers::words(&head.headers, header::TRANSFER_ENCODING));
        codings.retain(|coding| !matches!(coding.as_str(), "identity" | "chunked"));
        // Masking and decompression can change a body's length, so `Content-Length` is kept only
        // when there is no body.
        let keeps_length = body.is_end_stream() && codings.is_empty();
        let mut response = Response::new(match body.is_end_stream() {
            true => Empty::new().map_err(io::Error::other).boxed_unsync(),
            false => self.body(body, &codings, activity)?,
        });
        *response.status_mut() = head.status;
        for (name, value) in headers::end_to_end(&head.headers) {
            let is_forwarded = match name.as_str() {
                "content-length" => keeps_length,
                "content-encoding" | "accept-ranges" | "alt-svc" | PROXY_ERROR_HEADER => false,
                name => !name.contains(self.lowered.expose()),
            };
            if is_forwarded
                && let Ok(value) = HeaderValue::try_from(self.masker.whole(value.as_bytes()))
            {
                response.headers_mut().append(name, value);
            }
        }
        Ok(response)
    }

    fn body(&self, body: reqwest::Body, codings: &[String], activity: Activity) -> Result<Body> {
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
        // After an error, the bytes that the masker holds back are dropped, since they may be the
        // start of the key.
        let masked = stream::try_unfold(Some((plain, self.masker.clone())), |state| async {
            let Some((mut plain, mut masker)) = state else { return Ok(None) };
            let (chunk, mut out) = (plain.try_next().await?, Vec::new());
            match &chunk {
                Some(chunk) => masker.feed(chunk, &mut out),
                None => masker.finish(&mut out),
            }
            Ok(Some((Frame::data(out.into()), chunk.map(|_| (plain, masker)))))
        });
        Ok(StreamBody::new(masked.inspect(move |_| activity.touch())).boxed_unsync())
    }
}
