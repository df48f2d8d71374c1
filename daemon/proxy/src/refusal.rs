//! The proxy's own answers, in the form that each kind of client shows to its user.

use bursar_shared::{Code, Error, api::PROXY_ERROR_HEADER};
use hyper::{
    Response, StatusCode,
    header::{self, HeaderValue},
    http::request::Parts,
};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use serde_json::json;

use crate::{
    aws,
    body::{Body, empty_body, whole_body},
    grpc,
};

/// The code of the proxy's own errors to AWS clients, which no service uses.
const AWS_CODE: &str = "BursarRefused";

/// An error response that comes from the proxy and not from the upstream.
#[derive(Clone)]
pub struct Refusal(pub StatusCode, pub Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.code {
            Code::InvalidRequest => StatusCode::BAD_REQUEST,
            Code::TooLarge => StatusCode::URI_TOO_LONG,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            // Clients retry a 503 for a long time, and then hide its message.
            Code::PendingApproval => StatusCode::FORBIDDEN,
            code if code.is_refusal() => StatusCode::FORBIDDEN,
            code if code.retryable() => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self(status, error)
    }
}

/// Where a client looks for an error's message.
#[derive(Clone, Copy)]
pub enum Shape {
    /// The SDKs read `error.message`, and gh reads `message`.
    Json,
    /// npm reads `error`, as a string.
    Npm,
    /// git prints a body only if it is plain text.
    Text,
    Grpc,
    /// AWS clients read XML from some services. These are the elements around its `Error`.
    AwsXml(&'static [&'static str]),
    AwsJson,
}

impl Shape {
    pub fn for_request(head: &Parts) -> Self {
        let headers = &head.headers;
        if let Some(call) = aws::call::scope(head) {
            return match call.service.as_str() {
                service if aws::call::is_like_s3(service) => Self::AwsXml(&[]),
                "ec2" => Self::AwsXml(&["Errors", "Response"]),
                _ if headers.contains_key(header::CONTENT_TYPE) && aws::call::is_form(headers) => {
                    Self::AwsXml(&["ErrorResponse"])
                }
                _ => Self::AwsJson,
            };
        }
        match headers.get(header::USER_AGENT).map_or(&b""[..], HeaderValue::as_bytes) {
            _ if grpc::is_native(headers) => Self::Grpc,
            agent if agent.starts_with(b"git/") => Self::Text,
            agent if agent.starts_with(b"npm/") => Self::Npm,
            _ => Self::Json,
        }
    }
}

impl Refusal {
    pub fn message(&self) -> String {
        let hint = self.1.hint.as_ref().map(|hint| format!("; {hint}")).unwrap_or_default();
        format!("Bursar: {}{hint}", self.1.message)
    }

    pub fn response(&self, shape: Shape) -> Response<Body> {
        let (Self(status, error), message) = (self, self.message());
        let (kind, body) = match shape {
            Shape::Json => (
                "application/json",
                whole_body(format!(
                    "{}\n",
                    json!({"error": {"type": "bursar", "code": error.code, "message": message}, "message": message})
                )),
            ),
            Shape::Npm => {
                ("application/json", whole_body(format!("{}\n", json!({"error": message}))))
            }
            Shape::Text => ("text/plain; charset=utf-8", whole_body(format!("{message}\n"))),
            Shape::Grpc => ("application/grpc", empty_body()),
            Shape::AwsJson => (
                "application/json",
                whole_body(json!({"__type": AWS_CODE, "message": message}).to_string()),
            ),
            Shape::AwsXml(around) => {
                let escaped =
                    message.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
                let error =
                    format!("<Error><Code>{AWS_CODE}</Code><Message>{escaped}</Message></Error>");
                (
                    "application/xml",
                    whole_body(
                        around
                            .iter()
                            .fold(error, |inner, name| format!("<{name}>{inner}</{name}>")),
                    ),
                )
            }
        };
        let mut response = Response::new(body);
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
        headers.insert(PROXY_ERROR_HEADER, HeaderValue::from_static(error.code.as_str()));
        headers.extend(
            error
                .details
                .retry_after_seconds
                .filter(|_| *status == StatusCode::TOO_MANY_REQUESTS)
                .map(|seconds| (header::RETRY_AFTER, seconds.into())),
        );
        // git and others send their credentials only when they are challenged.
        if *status == StatusCode::UNAUTHORIZED {
            headers.insert(
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static("Basic realm=\"Bursar\""),
            );
        }
        if let Shape::Grpc = shape {
            headers.insert("grpc-status", grpc::status_for(*status).into());
            let encoded = utf8_percent_encode(&message, &const { CONTROLS.add(b'%') }).to_string();
            headers.extend(
                HeaderValue::try_from(encoded)
                    .map(|value| (header::HeaderName::from_static("grpc-message"), value)),
            );
        } else {
            *response.status_mut() = *status;
        }
        response
    }
}
