//! Answers a request by its route, within the rate limit and the rules of CORS.

use std::net::IpAddr;

use bursar_ipc::{SlotHandle, encode_line, gateway::GatewayRoute};
use bursar_shared::{
    Code, Error, Result,
    api::{JwtKeys, Metrics, SysStatus, Whoami},
    refusals,
};
use hyper::{Method, StatusCode, body::Incoming, header};
use serde_json::json;

use crate::{
    account_page, address, approval_page, html, oauth, openapi, page, relay,
    request::Request,
    response::{self, Response, WithHeader},
    routes::Route,
    state::Gateway,
};

pub async fn answer(
    gateway: &Gateway,
    peer: IpAddr,
    slot: &SlotHandle,
    request: hyper::Request<Incoming>,
) -> Response {
    let (head, body) = request.into_parts();
    let address = address::of_client(peer, &head.headers, &gateway.setup.trusted_proxies);
    let mut request = Request { gateway, address, slot, head, body };
    let origin = request
        .head
        .headers
        .get(header::ORIGIN)
        .map(|origin| origin.to_str().unwrap_or_default().to_owned());
    let mut response =
        route(&mut request, origin.as_deref()).await.unwrap_or_else(response::refusal);

    let is_api = gateway
        .router
        .routes_at(request.head.uri.path())
        .iter()
        .any(|route| !route.is_for_browsers());
    if let Some(origin) =
        origin.filter(|origin| gateway.setup.cors_origins.contains(origin) && is_api)
    {
        response = response
            .with(header::ACCESS_CONTROL_ALLOW_ORIGIN, &origin)
            .with(header::ACCESS_CONTROL_EXPOSE_HEADERS, "retry-after, www-authenticate");
    }
    if gateway.url.starts_with("https:") {
        response = response.with(header::STRICT_TRANSPORT_SECURITY, "max-age=31536000");
    }
    if !response.headers().contains_key(header::CACHE_CONTROL) {
        response = response.with(header::CACHE_CONTROL, "no-store");
    }
    response.with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

async fn route(request: &mut Request<'_>, origin: Option<&str>) -> Result<Response> {
    let gateway = request.gateway;
    let admitted = gateway.addresses.admit(request.address.into(), "requests from this address");
    admitted.inspect_err(|_| gateway.refusals.count(request.address))?;
    let here = gateway.router.routes_at(request.head.uri.path());
    let first = here.first().ok_or_else(|| {
        Code::NotFound.error("there is no such route").hint("/openapi.json lists them")
    })?;
    // Refuse other origins outright. Even a request whose response a page cannot read would let
    // that page make calls from its visitor's network.
    let is_listed = |origin: &str| {
        !first.is_for_browsers() && gateway.setup.cors_origins.iter().any(|listed| listed == origin)
    };
    if origin.is_some_and(|origin| origin != gateway.url && !is_listed(origin)) {
        return Err(Code::Forbidden
            .error("pages of this origin may not call the vault")
            .hint("list it in `cors_origins`"));
    }
    let methods =
        bursar_shared::names::join(here.iter().map(|route| route.method().to_string()), ", ");
    let method = match request.head.method.clone() {
        Method::OPTIONS if origin.is_some_and(is_listed) => return Ok(preflight(&methods)),
        Method::HEAD if !first.is_for_browsers() => Method::GET,
        method => method,
    };
    match here.iter().copied().find(|route| route.method() == method) {
        Some(route) => dispatch(route, request).await,
        None => {
            let mut response = response::refusal(
                Code::InvalidRequest.error(format!("this route takes {methods}")),
            );
            *response.status_mut() = StatusCode::METHOD_NOT_ALLOWED;
            Ok(response.with(header::ALLOW, &methods))
        }
    }
}

fn preflight(methods: &str) -> Response {
    response::bare(StatusCode::NO_CONTENT)
        .with(header::ACCESS_CONTROL_ALLOW_METHODS, methods)
        .with(header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, bursar-signature")
        .with(header::ACCESS_CONTROL_MAX_AGE, "600")
}

async fn dispatch(route: Route, request: &mut Request<'_>) -> Result<Response> {
    Ok(match route {
        Route::Rpc => relay::rpc(request).await?,
        Route::Whoami => response::json(&request.call_route::<Whoami>(GatewayRoute::Whoami).await?),
        Route::Metrics => {
            let metrics: Metrics = request
                .call_route(GatewayRoute::Metrics(request.query()?.parsed("namespace")?))
                .await?;
            response::ok(
                "text/plain; version=0.0.4; charset=utf-8",
                response::whole(metrics.exposition()),
            )
        }
        Route::Health => {
            request.call(SysStatus {}).await.map(|_| response::json(&json!({"alive": true})))?
        }
        Route::Ready => match request.call(SysStatus {}).await? {
            status if status.sealed => return Err(not_ready(status.initialized)),
            _ => response::json(&json!({"ready": true})),
        },
        Route::Version => response::json(&json!({"version": env!("CARGO_PKG_VERSION")})),
        Route::OpenApi => {
            let make = || encode_line(&openapi::document(&request.gateway.url)).into();
            response::ok(
                response::JSON,
                response::whole(request.gateway.openapi.get_or_init(make).clone()),
            )
        }
        Route::Token => oauth::token(request).await.unwrap_or_else(oauth::refusal),
        Route::DeviceAuthorization => {
            oauth::authorize_device(request).await.unwrap_or_else(oauth::refusal)
        }
        Route::Revoke => oauth::revoke(request).await.unwrap_or_else(oauth::refusal),
        Route::Introspect => oauth::introspect(request).await.unwrap_or_else(oauth::refusal),
        Route::Metadata => response::json(&oauth::metadata(&request.gateway.url)),
        Route::Discovery => {
            response::json(&oauth::discovery(request.gateway, request.call(SysStatus {}).await?)?)
        }
        // The answer depends on the origin only in its CORS headers.
        Route::Jwks => response::json(&request.call(JwtKeys {}).await?)
            .with(header::CACHE_CONTROL, "public, max-age=300")
            .with(header::VARY, "origin"),
        Route::Account | Route::AccountForm => account_page::answer(route, request).await?,
        Route::Approval | Route::ApprovalForm => approval_page::answer(route, request).await?,
        Route::Style => html::style(),
        Route::Page | Route::Answer | Route::SignOut | Route::Callback => {
            page::answer(route, request).await?
        }
    })
}

fn not_ready(is_initialized: bool) -> Error {
    if is_initialized {
        refusals::sealed()
    } else {
        Code::Uninitialized.error("the vault is not initialised")
    }
}
