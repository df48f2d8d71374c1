//! The table of routes, from which both the router and the OpenAPI document come.

use std::collections::BTreeMap;

use bursar_shared::{
    Result,
    error::OrFail,
    protocol::http::{ACCOUNT_PAGE_PATH, DEVICE_PAGE_PATH, METRICS_PATH, RPC_PATH, WHOAMI_PATH},
};
use hyper::Method;

macro_rules! routes {
    ($($name:ident: $method:ident $path:expr, $summary:literal;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq, Debug)]
        pub enum Route { $($name,)* }

        impl Route {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub const fn method(self) -> Method {
                match self { $(Self::$name => Method::$method,)* }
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
    Rpc: POST RPC_PATH, "Call a method, or a batch of them";
    Whoami: GET WHOAMI_PATH, "Report the token's subject and scopes";
    Metrics: GET METRICS_PATH, "Figures for Prometheus; needs the scope metrics:read";
    Health: GET "/healthz", "Whether the daemon answers";
    Ready: GET "/readyz", "Whether the vault is unsealed";
    Version: GET "/version", "The release";
    OpenApi: GET "/openapi.json", "This document";
    Token: POST "/oauth/token", "Get a token by client credentials, a refresh token or a device code (RFC 6749)";
    DeviceAuthorization: POST "/oauth/device_authorization", "Begin a login by single sign-on (RFC 8628)";
    Revoke: POST "/oauth/revoke", "End a token (RFC 7009)";
    Introspect: POST "/oauth/introspect", "Say whether a token stands (RFC 7662); needs the scope tokens:read";
    Metadata: GET "/.well-known/oauth-authorization-server", "Describe the OAuth endpoints (RFC 8414)";
    Discovery: GET "/.well-known/openid-configuration", "Say where the keys of this vault's JWTs are, and their issuer";
    Jwks: GET "/.well-known/jwks.json", "The keys that verify this vault's JWTs";
    Page: GET DEVICE_PAGE_PATH, "The page on which a person approves a device's login";
    Answer: POST DEVICE_PAGE_PATH, "That page's form";
    Account: GET ACCOUNT_PAGE_PATH, "The same page, for an operator with an account";
    AccountForm: POST ACCOUNT_PAGE_PATH, "That page's forms";
    SignOut: POST "/sso/logout", "End the browser's sign-in";
    Callback: GET "/sso/{issuer}/callback", "Where an issuer sends the browser back";
    Approval: GET "/approve/{namespace}/{grant}", "The page on which an operator answers a request";
    ApprovalForm: POST "/approve/{namespace}/{grant}", "That page's forms";
    Style: GET "/sso/page.css", "The pages' style sheet";
}

impl Route {
    pub const fn is_for_browsers(self) -> bool {
        matches!(
            self,
            Self::Page
                | Self::Answer
                | Self::Account
                | Self::AccountForm
                | Self::SignOut
                | Self::Callback
                | Self::Approval
                | Self::ApprovalForm
                | Self::Style
        )
    }
}

/// The routes at each path.
pub struct Router(matchit::Router<Vec<Route>>);

impl Router {
    pub fn new() -> Result<Self> {
        let mut by_path = BTreeMap::<_, Vec<_>>::new();
        Route::ALL.iter().for_each(|route| by_path.entry(route.path()).or_default().push(*route));
        let mut router = matchit::Router::new();
        by_path
            .into_iter()
            .try_for_each(|(path, routes)| router.insert(path, routes))
            .or_fail("set up the routes")?;
        Ok(Self(router))
    }

    pub fn routes_at(&self, path: &str) -> &[Route] {
        self.0.at(path).map_or(&[], |found| found.value)
    }

    /// The segment of `path` that matches `{name}` in its route.
    pub fn parameter<'a>(&self, path: &'a str, name: &str) -> Option<&'a str> {
        self.0.at(path).ok()?.params.get(name)
    }
}
