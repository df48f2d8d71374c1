//! Writing a response: its status for each error, and the headers that go with that.

use std::io;

use bursar_ipc::{encode_line, new_request_id};
use bursar_shared::{Code, Error, refusals::not_logged_in};
use http_body_util::{BodyExt, Full, combinators::UnsyncBoxBody};
use hyper::{
    StatusCode,
    body::Bytes,
    header::{self, HeaderValue, IntoHeaderName},
};
use serde::Serialize;

pub const JSON: &str = "application/json";

pub type Body = UnsyncBoxBody<Bytes, io::Error>;
pub type Response = hyper::Response<Body>;

pub trait WithHeader {
    fn with(self, name: impl IntoHeaderName, value: &str) -> Self;
}

impl WithHeader for Response {
    /// Skips the header if the value is not valid, for example if it holds a line break.
    fn with(mut self, name: impl IntoHeaderName, value: &str) -> Self {
        if let Ok(value) = HeaderValue::from_str(value) {
            self.headers_mut().insert(name, value);
        }
        self
    }
}

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

pub fn bare(status: StatusCode) -> Response {
    let mut response = Response::new(whole(""));
    *response.status_mut() = status;
    response
}

pub fn ok(kind: &str, body: Body) -> Response {
    Response::new(body).with(header::CONTENT_TYPE, kind)
}

pub fn json(value: &impl Serialize) -> Response {
    ok(JSON, whole(encode_line(value)))
}

/// The error as a JSON-RPC reply without an id, whatever the route.
pub fn refusal(mut error: Error) -> Response {
    error.request_id.get_or_insert_with(new_request_id);
    let reply = serde_json::json!({"jsonrpc": "2.0", "id": null, "error": error});
    failing(json(&reply), &error)
}

/// Gives a response the status and the headers of `error`.
pub fn failing(mut response: Response, error: &Error) -> Response {
    *response.status_mut() = status(error.code);
    let challenge = match (response.status(), error.details.scope) {
        // A request without a credential gets no error code in the challenge (RFC 6750, 3.1).
        (StatusCode::UNAUTHORIZED, _) if error.message == not_logged_in().message => {
            Some(String::new())
        }
        (StatusCode::UNAUTHORIZED, _) => Some(", error=\"invalid_token\"".into()),
        (StatusCode::FORBIDDEN, Some(scope)) => {
            Some(format!(", error=\"insufficient_scope\", scope=\"{scope}\""))
        }
        _ => None,
    };
    if let Some(challenge) = challenge {
        response =
            response.with(header::WWW_AUTHENTICATE, &format!("Bearer realm=\"bursar\"{challenge}"));
    }
    let is_limited = error.code == Code::RateLimited;
    match error.details.retry_after_seconds.or(is_limited.then_some(1)) {
        Some(seconds) => response.with(header::RETRY_AFTER, &seconds.to_string()),
        None => response,
    }
}

fn status(code: Code) -> StatusCode {
    use Code::*;
    match code {
        Unauthorized | TokenExpired | TokenRevoked => StatusCode::UNAUTHORIZED,
        code if code.is_refusal() => StatusCode::FORBIDDEN,
        RateLimited => StatusCode::TOO_MANY_REQUESTS,
        ParseError | InvalidRequest | InvalidParams | Usage => StatusCode::BAD_REQUEST,
        NotFound | MethodNotFound => StatusCode::NOT_FOUND,
        Conflict | PendingApproval | AuthorizationPending | SlowDown => StatusCode::CONFLICT,
        TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        FrameTimeout => StatusCode::REQUEST_TIMEOUT,
        code if code.retryable() => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
