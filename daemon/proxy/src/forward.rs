//! Forwards one request through the proxy.

use std::{error::Error as _, io, time::Duration};

use bursar_ipc::proxy::{Permit, PermitRequest};
use bursar_shared::{Code, Error, Result, api::PROXY_ERROR_HEADER, limits, time::brief};
use http_body_util::{BodyExt, Full};
use hyper::{
    Request, Response, StatusCode,
    body::{Body as _, Incoming},
    header::{self, HeaderValue},
};
use reqwest::{Client, Url};
use serde_json::json;

use crate::{
    headers,
    idle::Activity,
    key_holder::KeyHolder,
    scrub::{Body, Scrubbers},
};

pub struct Proxy {
    pub daemon: KeyHolder,
    pub client: Client,
    pub idle_timeout: Duration,
    pub scrubbers: Scrubbers,
}

/// An error response that comes from the proxy and not from the upstream.
struct Refusal(StatusCode, Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.code {
            Code::InvalidRequest => StatusCode::BAD_REQUEST,
            Code::TooLarge => StatusCode::URI_TOO_LONG,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            code if code.is_refusal() => StatusCode::FORBIDDEN,
            code if code.retryable() => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self(status, error)
    }
}

impl Refusal {
    /// The body has the shape from which the common SDKs read an error's message.
    fn into_response(self) -> Response<Body> {
        let Self(status, error) = self;
        let hint = error.hint.as_ref().map(|hint| format!("; {hint}")).unwrap_or_default();
        let message = format!("Bursar: {}{hint}", error.message);
        let body = json!({"error": {"type": "bursar", "code": error.code, "message": message}});
        let body = Full::from(format!("{body}\n")).map_err(io::Error::other);
        let mut response = Response::new(body.boxed_unsync());
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(PROXY_ERROR_HEADER, HeaderValue::from_static(error.code.as_str()));
        // git and others send their credentials only when they are challenged.
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static("Basic realm=\"Bursar\""),
            );
        }
        response
    }
}

impl Proxy {
    pub async fn answer(&self, request: Request<Incoming>, activity: &Activity) -> Response<Body> {
        activity.touch();
        let response = self.forward(request, activity).await;
        activity.touch();
        response.unwrap_or_else(Refusal::into_response)
    }

    async fn forward(
        &self,
        request: Request<Incoming>,
        activity: &Activity,
    ) -> Result<Response<Body>, Refusal> {
        require_supported(&request)?;
        let (head, body) = request.into_parts();
        let placeholder = head.headers.values().find_map(headers::placeholder_in);
        let permit_request = PermitRequest {
            placeholder: placeholder.unwrap_or_else(|| "".into()),
            method: head.method.to_string(),
            path: head.uri.path().to_owned(),
        };
        let Permit { url, auth, key } = self.daemon.request_permit(permit_request).await?;
        let scrubber = self.scrubbers.of(&auth, &key)?;
        // Time spent waiting for the daemon must not count towards the upstream's idle time-out.
        activity.touch();

        let unsendable =
            || Code::InvalidRequest.error("the request's path or headers cannot be sent on");
        let mut url = Url::parse(&url).map_err(|_| unsendable())?;
        url.set_query(head.uri.query());
        let mut outbound = reqwest::Request::new(head.method, url);
        *outbound.headers_mut() =
            headers::outbound(&head.headers, &auth, &key).ok_or_else(unsendable)?;
        if !body.is_end_stream() {
            // Set the framing headers from the body as it was parsed, whatever else the client
            // claimed.
            let framing = match body.size_hint().exact() {
                Some(length) => (header::CONTENT_LENGTH, length.into()),
                None => (header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
            };
            outbound.headers_mut().remove(header::CONTENT_LENGTH);
            outbound.headers_mut().insert(framing.0, framing.1);
            let activity = activity.clone();
            *outbound.body_mut() = Some(reqwest::Body::wrap(body.map_frame(move |frame| {
                activity.touch();
                frame
            })));
        }

        let answered = tokio::select! {
            answered = self.client.execute(outbound) => answered,
            () = activity.idle_for(self.idle_timeout) => {
                let silence = format!("the upstream was silent for {}", brief(self.idle_timeout));
                return Err(Refusal(StatusCode::GATEWAY_TIMEOUT, Code::Failed.error(silence)));
            }
        };
        let upstream = answered.map_err(|error| {
            let cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
            let cause = cause.map_or_else(|| "it gave no answer".into(), ToString::to_string);
            Code::Failed
                .error(format!("cannot reach the route's upstream: {}", scrubber.text(&cause)))
        })?;
        if upstream.status().is_informational() {
            return Err(Code::Failed.error("the upstream switched to another protocol").into());
        }
        Ok(scrubber.response(upstream.into(), activity.clone())?)
    }
}

fn require_supported(request: &Request<Incoming>) -> Result<(), Refusal> {
    let (uri, headers) = (request.uri(), request.headers());
    if uri.authority().is_some() {
        let error = Code::InvalidRequest
            .error("this is not a forward proxy, and takes no other host's URL");
        return Err(error.hint("use the route's base URL in place of the service's").into());
    }
    if uri.path().len() + request.method().as_str().len() > limits::URL_BYTES {
        return Err(Error::too_large("the path", limits::URL_BYTES, "bytes").into());
    }
    // An offer to upgrade to HTTP/2 can be ignored. Any other upgrade is refused.
    let upgrades = headers::words(headers, header::UPGRADE).iter().any(|to| to != "h2c");
    let types = headers::words(headers, header::CONTENT_TYPE);
    if upgrades || types.iter().any(|kind| kind.starts_with("application/grpc")) {
        let error = Code::InvalidRequest.error("the proxy carries neither WebSocket nor gRPC");
        return Err(Refusal(
            StatusCode::NOT_IMPLEMENTED,
            error.hint("use the service's HTTP API, with server-sent events to stream"),
        ));
    }
    Ok(())
}
