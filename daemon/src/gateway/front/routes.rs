//! The table of routes, from which both the router and the OpenAPI document come; and CORS.

use std::net::IpAddr;

use bursar_shared::{
    Code, Error, Result,
    api::{JwtKeys, Metrics, SysStatus, Whoami},
    client::RPC_PATH,
};
use hyper::{StatusCode, body::Incoming, header};
use serde_json::json;

use super::{
    Front, address, oauth, openapi, page, relay,
    request::Request,
    response::{self, Response, WithHeader},
};
use crate::{
    gateway::link::{self, Door, METRICS_PATH, WHOAMI_PATH},
    sso::PAGE_PATH,
};

pub const CALLBACK_PATH: &str = "/sso/{issuer}/callback";

macro_rules! routes {
    ($($name:ident: $method:literal $path:expr, $summary:literal;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq, Debug)]
        pub enum Route { $($name,)* }

        impl Route {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub const fn method(self) -> &'static str {
                match self { $(Self::$name => $method,)* }
            }

            pub const fn path(self) -> &'static str {
                match self { $(Self::$name => $path,)* }
            }

            pub const fn summary(self) -> &'static str {
                match self { $(Self::$name => $summary,)* }
            }
        }
    };
}

routes! {
    Rpc: "POST" RPC_PATH, "Call a method, or a batch of them";
    Whoami: "GET" WHOAMI_PATH, "Report the token's subject and scopes";
    Metrics: "GET" METRICS_PATH, "Figures for Prometheus; needs the scope metrics:read";
    Health: "GET" "/healthz", "Whether the daemon answers";
    Ready: "GET" "/readyz", "Whether the vault is unsealed";
    Version: "GET" "/version", "The release";
    OpenApi: "GET" "/openapi.json", "This document";
    Token: "POST" "/oauth/token", "Get a token by client credentials, a refresh token or a device code (RFC 6749)";
    DeviceAuthorization: "POST" "/oauth/device_authorization", "Begin a login by single sign-on (RFC 8628)";
    Revoke: "POST" "/oauth/revoke", "End a token (RFC 7009)";
    Introspect: "POST" "/oauth/introspect", "Say whether a token stands (RFC 7662); needs the scope tokens:read";
    Metadata: "GET" "/.well-known/oauth-authorization-server", "Describe the OAuth endpoints (RFC 8414)";
    Jwks: "GET" "/.well-known/jwks.json", "The keys that verify this vault's JWTs";
    Page: "GET" PAGE_PATH, "The page on which a person approves a device's login";
    Answer: "POST" PAGE_PATH, "That page's form";
    SignOut: "POST" "/sso/logout", "End the browser's sign-in";
    Callback: "GET" CALLBACK_PATH, "Where an issuer sends the browser back";
    Style: "GET" "/sso/page.css", "The page's style sheet";
}

impl Route {
    pub const fn is_for_browsers(self) -> bool {
        matches!(self, Self::Page | Self::Answer | Self::SignOut | Self::Callback | Self::Style)
    }

    fn is_at(self, path: &str) -> bool {
        if self == Self::Callback { issuer_in(path).is_some() } else { self.path() == path }
    }
}

pub fn issuer_in(path: &str) -> Option<&str> {
    let (before, after) = CALLBACK_PATH.split_once("{issuer}")?;
    path.strip_prefix(before)?.strip_suffix(after)
}

pub async fn answer(front: &Front, peer: IpAddr, request: hyper::Request<Incoming>) -> Response {
    let (head, body) = request.into_parts();
    let address = address::of_client(peer, &head.headers, &front.setup.trusted_proxies);
    let mut request = Request { front, address, head, body };
    let origin = request
        .head
        .headers
        .get(header::ORIGIN)
        .map(|origin| origin.to_str().unwrap_or_default().to_owned());
    let mut response =
        route(&mut request, origin.as_deref()).await.unwrap_or_else(response::refusal);

    let is_api = |route: &Route| route.is_at(request.head.uri.path()) && !route.is_for_browsers();
    if let Some(origin) = origin
        .filter(|origin| front.setup.cors_origins.contains(origin) && Route::ALL.iter().any(is_api))
    {
        response = response
            .with(header::ACCESS_CONTROL_ALLOW_ORIGIN, &origin)
            .with(header::ACCESS_CONTROL_EXPOSE_HEADERS, "retry-after, www-authenticate");
    }
    if front.url.starts_with("https:") {
        response = response.with(header::STRICT_TRANSPORT_SECURITY, "max-age=31536000");
    }
    response.with(header::CACHE_CONTROL, "no-store").with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

async fn route(request: &mut Request<'_>, origin: Option<&str>) -> Result<Response> {
    let front = request.front;
    front.addresses.admit(&request.address.into(), "requests from this address")?;
    let here: Vec<_> =
        Route::ALL.iter().copied().filter(|route| route.is_at(request.head.uri.path())).collect();
    let first = here.first().ok_or_else(|| {
        Code::NotFound.error("there is no such route").hint("/openapi.json lists them")
    })?;
    // Even a request whose answer a page cannot read would let that page call from its visitor's network.
    let is_listed = |origin: &str| {
        !first.is_for_browsers() && front.setup.cors_origins.iter().any(|listed| listed == origin)
    };
    if origin.is_some_and(|origin| origin != front.url && !is_listed(origin)) {
        return Err(Code::Forbidden
            .error("pages of this origin may not call the vault")
            .hint("list it in `cors_origins`"));
    }
    let methods = bursar_shared::names::join(here.iter().map(|route| route.method()), ", ");
    let method = match request.head.method.as_str() {
        "OPTIONS" if origin.is_some_and(is_listed) => return Ok(preflight(&methods)),
        "HEAD" if !first.is_for_browsers() => "GET",
        method => method,
    };
    match here.into_iter().find(|route| route.method() == method) {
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
        Route::Whoami => response::json(&request.enter::<Whoami>(Door::Whoami).await?),
        Route::Metrics => {
            let metrics: Metrics =
                request.enter(Door::Metrics(request.query()?.parsed("namespace")?)).await?;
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
            let make = || link::line(&openapi::document(&request.front.url)).into();
            response::ok(
                response::JSON,
                response::whole(request.front.openapi.get_or_init(make).clone()),
            )
        }
        Route::Token => oauth::token(request).await.unwrap_or_else(oauth::refusal),
        Route::DeviceAuthorization => {
            oauth::authorize_device(request).await.unwrap_or_else(oauth::refusal)
        }
        Route::Revoke => oauth::revoke(request).await.unwrap_or_else(oauth::refusal),
        Route::Introspect => oauth::introspect(request).await.unwrap_or_else(oauth::refusal),
        Route::Metadata => response::json(&oauth::metadata(&request.front.url)),
        Route::Jwks => response::json(&request.call(JwtKeys {}).await?),
        Route::Style => page::style(),
        Route::Page | Route::Answer | Route::SignOut | Route::Callback => {
            page::answer(route, request).await?
        }
    })
}

fn not_ready(is_initialized: bool) -> Error {
    if is_initialized {
        crate::seal::sealed()
    } else {
        Code::Uninitialized.error("the vault is not initialised")
    }
}
