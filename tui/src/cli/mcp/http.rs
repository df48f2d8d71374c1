//! Sends the `http_request` tool's request to the credential proxy.
//!
//! This uses hyper because the path must reach the proxy unchanged. reqwest would resolve `..` and
//! percent-encode the path first, which would hide a bad path from the proxy's checks.

use std::collections::BTreeMap;

use bursar_shared::{
    Code, Result,
    api::{OpenRoute, PROXY_ERROR_HEADER},
    error::OrFail,
};
use data_encoding::BASE64;
use http_body_util::{BodyExt, Full};
use hyper::{
    Request, Response,
    body::{Bytes, Incoming},
    client::conn::http1,
    header::{AUTHORIZATION, CONTENT_TYPE, HOST, USER_AGENT},
};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpStream;

/// The response body is cut at this size, so that it does not fill the model's context.
const BODY_BYTES: usize = 256 << 10;

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpRequest {
    /// The route's name, from list_secrets.
    pub route: String,
    /// Left out, GET.
    method: Option<String>,
    /// The path and query below the route's upstream, such as /models?limit=5.
    path: String,
    #[serde(default, deserialize_with = "super::arguments::headers")]
    #[schemars(with = "Option<BTreeMap<String, String>>")]
    headers: Option<BTreeMap<String, String>>,
    /// The body as text. Its content type is application/json unless `headers` has another.
    #[serde(default, deserialize_with = "super::arguments::text_or_json")]
    #[schemars(with = "Option<String>")]
    body: Option<String>,
    /// Why you are sending it, for the audit log.
    pub reason: Option<String>,
}

impl HttpRequest {
    pub async fn send(self, route: &OpenRoute) -> Result<Value> {
        let (address, base) =
            route.base_url.trim_start_matches("http://").split_once('/').unwrap_or_default();
        let request = self.build(address, base, route)?;
        let stream = TcpStream::connect(address).await.or_fail("reach the credential proxy")?;
        let (mut sender, connection) =
            http1::handshake(TokioIo::new(stream)).await.or_fail("reach the credential proxy")?;
        // The connection's task ends when the sender and the body are dropped.
        tokio::spawn(connection);
        response_json(sender.send_request(request).await.or_fail("get an answer")?).await
    }

    fn build(self, address: &str, base: &str, route: &OpenRoute) -> Result<Request<Full<Bytes>>> {
        if !self.path.starts_with('/') {
            return Err(Code::InvalidParams
                .error("`path` must start with /")
                .hint("leave out the scheme and the host, which the route supplies"));
        }
        let mut headers: BTreeMap<String, String> = BTreeMap::new();
        // Some servers, such as GitHub, refuse a request that has no user agent.
        headers
            .insert(USER_AGENT.to_string(), concat!("bursar/", env!("CARGO_PKG_VERSION")).into());
        headers.extend(
            self.body.iter().map(|_| (CONTENT_TYPE.to_string(), "application/json".into())),
        );
        let own = self
            .headers
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.to_ascii_lowercase(), value));
        headers.extend(
            own.filter(|(name, _)| {
                !matches!(name.as_str(), "content-length" | "transfer-encoding")
            }),
        );
        headers.insert(HOST.to_string(), address.into());
        headers.insert(AUTHORIZATION.to_string(), format!("Bearer {}", route.placeholder.expose()));

        let method = self.method.as_deref().unwrap_or("GET").to_ascii_uppercase();
        let request =
            Request::builder().method(method.as_str()).uri(format!("/{base}{}", self.path));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        request.body(self.body.unwrap_or_default().into()).map_err(|cause| {
            Code::InvalidParams
                .error(format!("this is no valid HTTP request: {cause}"))
                .hint("percent-encode the path, and keep each header to one line")
        })
    }
}

async fn response_json(response: Response<Incoming>) -> Result<Value> {
    let ((head, mut body), mut bytes) = (response.into_parts(), Vec::new());
    while bytes.len() <= BODY_BYTES
        && let Some(frame) = body.frame().await
    {
        bytes.extend(frame.or_fail("read the answer to its end")?.into_data().unwrap_or_default());
    }
    if head.headers.contains_key(PROXY_ERROR_HEADER) {
        let own = &serde_json::from_slice::<Value>(&bytes).unwrap_or_default()["error"];
        let code = own["code"].as_str().and_then(|code| code.parse().ok()).unwrap_or(Code::Failed);
        return Err(code.error(own["message"].as_str().unwrap_or("the proxy refused the request")));
    }
    let truncated = bytes.len() > BODY_BYTES;
    bytes.truncate(BODY_BYTES);
    let headers = head.headers.keys().map(|name| {
        let values = head
            .headers
            .get_all(name)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()));
        (name.as_str(), values.collect::<Vec<_>>().join(", "))
    });
    let headers: BTreeMap<_, _> = headers.collect();
    let (field, body) = match str::from_utf8(&bytes) {
        Err(fault) if fault.error_len().is_some() => ("body_base64", BASE64.encode(&bytes)),
        // An incomplete last character still counts as text, because the truncation may have split
        // it.
        _ => ("body", String::from_utf8_lossy(&bytes).into_owned()),
    };
    Ok(
        json!({"status": head.status.as_u16(), "headers": headers, field: body, "truncated": truncated}),
    )
}
