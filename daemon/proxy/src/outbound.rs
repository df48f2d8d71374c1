//! Builds the request that goes to the upstream, from the client's and the permit.

use bursar_ipc::proxy::Permit;
use bursar_shared::{api::Placement, secret::SecretText, urls::Url};
use hyper::{
    Request,
    body::Body as _,
    header::{self, HeaderValue},
    http::request::Parts,
};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::{body::Body, grpc, headers, websocket};

/// The parameters of the client's own signature in a presigned URL.
const PRESIGNING: [&str; 6] = [
    "X-Amz-Algorithm",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-SignedHeaders",
    "X-Amz-Signature",
    "X-Amz-Security-Token",
];

pub fn placeholder_of(head: &Parts) -> Option<SecretText> {
    let in_query = || head.uri.query()?.split('&').find_map(placeholder_in_pair);
    head.headers.values().find_map(headers::placeholder_in).or_else(in_query)
}

fn placeholder_in_pair(pair: &str) -> Option<SecretText> {
    headers::placeholder_in_text(&percent_decode_str(pair).decode_utf8_lossy())
}

/// The client's query, without the parameters that hold a placeholder. The key goes only where the
/// route puts it, so that a request cannot have it stored or echoed as data.
pub fn query(sent: Option<&str>, auth: &Placement, key: Option<&SecretText>) -> Option<String> {
    let key_name = if let Placement::Query { name } = auth { Some(name.as_str()) } else { None };
    let is_key = |pair: &str| {
        let name = percent_decode_str(pair.split('=').next().unwrap_or(pair)).decode_utf8_lossy();
        Some(&*name) == key_name || (*auth == Placement::Aws && PRESIGNING.contains(&&*name))
    };
    let kept = sent
        .into_iter()
        .flat_map(|query| query.split('&'))
        .filter(|pair| placeholder_in_pair(pair).is_none() && !is_key(pair));
    let encoded = |text| {
        utf8_percent_encode(
            text,
            &const { NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~') },
        )
    };
    let key =
        key_name.zip(key).map(|(name, key)| format!("{}={}", encoded(name), encoded(key.expose())));
    let pairs: Vec<_> = kept.chain(key.as_deref()).collect();
    (!pairs.is_empty()).then(|| pairs.join("&"))
}

/// `length` is that of the body as the client framed it. Returns `None` if the path or a header cannot be sent.
pub fn request(
    head: &Parts,
    (body, length): (Body, Option<u64>),
    permit: &Permit,
    key: Option<&SecretText>,
) -> Option<Request<Body>> {
    let mut url = Url::parse(&permit.url).ok()?;
    url.set_query(query(head.uri.query(), &permit.auth, key).as_deref());
    let mut headers = headers::outbound(&head.headers, &permit.auth, key)?;
    let mut set =
        |name, value| headers.try_insert(name, HeaderValue::from_static(value)).ok().map(drop);
    if !head.headers.contains_key("accept") {
        set("accept", "*/*")?;
    }
    if websocket::is_asked_for(&head.headers) {
        set("connection", "upgrade")?;
        set("upgrade", "websocket")?;
        headers.remove(header::SEC_WEBSOCKET_EXTENSIONS);
    } else if grpc::is_framed(&head.headers) {
        set("te", "trailers")?;
        set("grpc-accept-encoding", "identity")?;
        headers.remove("connect-accept-encoding");
    }
    if !body.is_end_stream() {
        // Set the framing headers from the body as it was parsed, whatever else the client claimed.
        let (name, value) = match body.size_hint().exact().or(length) {
            Some(length) => (header::CONTENT_LENGTH, length.into()),
            None => (header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
        };
        headers.remove(header::CONTENT_LENGTH);
        headers.try_insert(name, value).ok()?;
    } else if matches!(head.method.as_str(), "POST" | "PUT" | "PATCH") {
        // Some servers answer 411 to such a request with no stated length.
        headers.try_insert(header::CONTENT_LENGTH, 0.into()).ok()?;
    }
    let mut request = Request::builder().method(&head.method).uri(url.as_str()).body(body).ok()?;
    *request.headers_mut() = headers;
    Some(request)
}
