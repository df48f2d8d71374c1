//! The HTTPS gateway, OAuth and single sign-on. Clients come from addresses of 127.0.0.0/8.

mod accounts;
mod approvals;
mod attestation;
mod commands;
pub mod issuer;
mod issuer_keys;
mod oauth;
mod oidc_tokens;
mod process;
mod real_clients;
mod rpc;
mod sign_on;
mod transport;
mod verifiers;

use std::{
    fs::{self, Permissions},
    net::IpAddr,
    os::unix::fs::PermissionsExt,
};

use reqwest::{
    Certificate, Method,
    blocking::{Client, RequestBuilder},
    header::HeaderMap,
    redirect::Policy,
};
use serde_json::{Value, json};

use crate::harness::{Cli, Connection, OWNER, PASSWORD, TIMEOUT, Vault, text, wait_for};

/// `user` has an effect only when the daemon is root.
pub const PLAIN: &str = "[gateway]\nlisten = '127.0.0.1:0'\nuser = '54401:54401'\n";
pub const TLS: &str = "certificate_file = 'tls.pem'\nkey_file = 'tls.key'\n";

pub struct GatewaySetup {
    pub vault: Vault,
    pub owner: Connection,
    pub url: String,
    pub http: Client,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

pub fn write_private(vault: &Vault, name: &str, content: impl AsRef<[u8]>) {
    fs::write(vault.root.join(name), content).unwrap();
    fs::set_permissions(vault.root.join(name), Permissions::from_mode(0o600)).unwrap();
}

/// Writes a new self-signed certificate and its key.
pub fn write_certificate(vault: &Vault) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    write_private(vault, "tls.pem", made.cert.pem());
    write_private(vault, "tls.key", made.signing_key.serialize_pem());
}

/// Returns a client that trusts the certificate now in the vault's folder, and that reuses no
/// connection.
pub fn client(vault: &Vault, from: &str) -> Client {
    bursar_shared::web::cryptography();
    let trusted = Certificate::from_pem(&fs::read(vault.root.join("tls.pem")).unwrap()).unwrap();
    let builder = Client::builder()
        .no_proxy()
        .redirect(Policy::none())
        .timeout(TIMEOUT)
        .pool_max_idle_per_host(0);
    builder
        .local_address(from.parse::<IpAddr>().unwrap())
        .tls_certs_only([trusted])
        .build()
        .unwrap()
}

pub fn url_of(vault: &Vault) -> String {
    wait_for("the gateway listens", || {
        vault.connect().ok("sys.status", json!({}))["gateway"].as_str().map(str::to_owned)
    })
}

pub fn call(method: &str, params: Value) -> String {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string()
}

impl GatewaySetup {
    /// Starts a gateway with TLS. `more` is appended to the `[gateway]` table.
    pub fn new(more: &str) -> Self {
        Self::of(Vault::stopped(&format!("{PLAIN}{TLS}{more}")))
    }

    pub fn of(mut vault: Vault) -> Self {
        write_certificate(&vault);
        vault.start();
        let vault = vault.opened();
        Self { owner: vault.owner(), url: url_of(&vault), http: client(&vault, "127.0.0.2"), vault }
    }

    pub fn address(&self) -> &str {
        self.url.split_once("//").unwrap().1
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url))
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    pub fn post(&self, path: &str, fields: &[(&str, &str)]) -> RequestBuilder {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.request(Method::POST, path)
            .header("content-type", "application/x-www-form-urlencoded")
            .body(body)
    }

    pub fn rpc(&self, method: &str, params: Value) -> RequestBuilder {
        self.request(Method::POST, "/v1/rpc").body(call(method, params))
    }

    #[track_caller]
    pub fn rpc_with_token(&self, token: &str, method: &str, params: Value) -> Response {
        self.rpc(method, params).bearer_auth(token).answer()
    }

    /// Logs in as the owner, and returns the tokens.
    pub fn log_in(&self) -> Value {
        self.rpc("auth.login", json!({"name": OWNER, "password": PASSWORD})).answer().result()
    }

    pub fn api_key(&mut self, scopes: &[&str]) -> String {
        text(&self.owner.ok("token.create", json!({"label": "script", "scopes": scopes}))["token"])
    }

    pub fn last_audit_row(&mut self, action: &str) -> Value {
        self.owner.ok("audit.query", json!({"action": action, "limit": 1, "all_namespaces": true}))
            ["items"][0]
            .take()
    }

    /// Returns a `bursar` command that can reach the gateway but not the socket.
    pub fn remote(&self, arguments: &str) -> Cli {
        let command =
            self.vault.bursar(arguments).env("BURSAR_SOCKET", self.vault.root.join("no socket"));
        command.env("BURSAR_ADDR", &self.url).env("BURSAR_CACERT", self.vault.root.join("tls.pem"))
    }

    #[track_caller]
    pub fn approve_when_asked(&mut self) -> String {
        let id = wait_for("a grant is asked for", || {
            self.owner.list("grant.list", json!({"status": "pending"})).pop()
        });
        self.owner.ok("grant.approve", json!({"id": id["id"]}));
        text(&id["id"])
    }
}

pub trait SendRequest {
    fn answer(self) -> Response;
}

impl SendRequest for RequestBuilder {
    #[track_caller]
    fn answer(self) -> Response {
        let response = self.send().unwrap();
        Response {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.text().unwrap(),
        }
    }
}

impl Response {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn has_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub fn result(self) -> Value {
        self.has_status(200).json()["result"].take()
    }

    #[track_caller]
    pub fn fails(self, status: u16, code: &str) -> Self {
        let error = &self.json()["error"];
        assert_eq!(error.as_str().or(error["data"]["code"].as_str()), Some(code), "{}", self.body);
        self.has_status(status)
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.body.contains(words), "expected {words:?} in {}", self.body);
        self
    }
}
