//! Serves `CONNECT`, for a run that reaches the proxy through `HTTPS_PROXY`.

use std::{convert::Infallible, io, sync::Arc};

use bursar_shared::{Code, api::HostPort, secret::SecretText};
use data_encoding::BASE64;
use hyper::{
    Method, Request, Response, StatusCode,
    body::Incoming,
    header::{HeaderValue, PROXY_AUTHENTICATE, PROXY_AUTHORIZATION},
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use crate::{
    body::empty_body,
    client_socket::{Client, buffered},
    connection,
    exchange::Proxy,
    intercept,
    refusal::{Refusal, Shape},
    run::Run,
};

/// The connection stays open after a 407, because clients answer the challenge on it.
pub async fn serve(
    client: Client,
    credentials: &SecretText,
    run: Arc<Run>,
    proxy: Arc<Proxy>,
) -> io::Result<()> {
    let accepted = Mutex::new(None);
    let answer = service_fn(|request: Request<Incoming>| {
        let response = match host_of(&request, credentials) {
            Ok(host) => {
                *accepted.lock() = Some((host, hyper::upgrade::on(request)));
                Response::new(empty_body())
            }
            Err(refusal) => {
                let mut response = refusal.response(Shape::Json);
                response
                    .headers_mut()
                    .insert(PROXY_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"Bursar\""));
                response
            }
        };
        std::future::ready(Ok::<_, Infallible>(response))
    });
    connection::http1()
        .serve_connection(TokioIo::new(client), answer)
        .with_upgrades()
        .await
        .map_err(io::Error::other)?;
    let Some((host, upgrade)) = accepted.into_inner() else { return Ok(()) };
    let client = buffered(TokioIo::new(upgrade.await.map_err(io::Error::other)?));
    intercept::serve(client, host, run, proxy).await
}

fn host_of(request: &Request<Incoming>, credentials: &SecretText) -> Result<HostPort, Refusal> {
    let header = request
        .headers()
        .get(PROXY_AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let presented = header
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))
        .and_then(|(_, text)| BASE64.decode(text.trim().as_bytes()).ok());
    if !presented.is_some_and(|presented| presented.ct_eq(credentials.expose().as_bytes()).into()) {
        let error = Code::Unauthorized
            .error("the proxy's password is missing or wrong")
            .hint("use HTTPS_PROXY as `bursar run` sets it");
        return Err(Refusal(StatusCode::PROXY_AUTHENTICATION_REQUIRED, error));
    }
    let host = request
        .uri()
        .authority()
        .filter(|_| request.method() == Method::CONNECT)
        .and_then(|authority| authority.as_str().parse().ok());
    host.ok_or_else(|| {
        Code::InvalidRequest
            .error("this proxy takes only CONNECT HOST:PORT")
            .hint("use an https:// URL")
            .into()
    })
}
