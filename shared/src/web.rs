//! The rules that every HTTP client here follows: where plain HTTP may go, and whom TLS trusts.

use std::{net::IpAddr, path::Path, sync::Arc};

use reqwest::{Certificate, Client, ClientBuilder, Url, redirect};
use rustls::crypto::CryptoProvider;

use crate::{Code, Result, decode, error::OrFail};

pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>().map(|ip| ip.to_canonical());
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

/// A URL that a secret may be sent to. The error never quotes it, since it may hold one.
pub fn secure_url(text: &str) -> Result<Url> {
    let url = Url::parse(text.trim()).map_err(|cause| {
        Code::InvalidParams
            .error(format!("the URL is not valid: {cause}"))
            .hint("give all of it, from https:// on")
    })?;
    match url.scheme() {
        "https" => Ok(url),
        "http" if url.host_str().is_some_and(is_loopback) => Ok(url),
        _ => Err(Code::InvalidParams
            .error("the URL must start with https://")
            .hint("http:// may go only to this machine")),
    }
}

/// As [`secure_url`], for a server that is named by scheme, host and port alone.
pub fn secure_origin(text: &str) -> Result<Url> {
    let url = secure_url(text)?;
    if url.as_str().strip_suffix('/') == Some(&url.origin().ascii_serialization()) {
        return Ok(url);
    }
    Err(Code::InvalidParams
        .error("the URL has more than a scheme, a host and a port")
        .hint("write it as in https://vault.example:8443"))
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
)]
pub fn cryptography() -> Arc<CryptoProvider> {
    let provider = rustls::crypto::ring::default_provider();
    // An error only says that it is installed already.
    let _ = provider.clone().install_default();
    provider.into()
}

/// The certificates of a PEM file.
pub fn authorities(file: &Path) -> Result<Vec<Certificate>> {
    read_authorities(file).map(|(_, found)| found)
}

/// As [`authorities`], but as text for another process.
pub fn authorities_pem(file: &Path) -> Result<String> {
    read_authorities(file).map(|(pem, _)| pem)
}

fn read_authorities(file: &Path) -> Result<(String, Vec<Certificate>)> {
    let bytes = std::fs::read(file).or_fail(format_args!("read {}", file.display()))?;
    let pem = decode::text(&bytes).map(|pem| pem.expose().to_owned()).unwrap_or_default();
    let found = Certificate::from_pem_bundle(pem.as_bytes()).ok();
    found.filter(|found| !found.is_empty()).map(|found| (pem, found)).ok_or_else(|| {
        Code::Failed
            .error(format!("{} holds no PEM certificate", file.display()))
            .hint("it should have a line `-----BEGIN CERTIFICATE-----`")
    })
}

/// A client for one server. It trusts `only` where that is given, and else the system's authorities,
/// which building it reads from disk.
pub fn client_for(url: &Url, only: Option<Vec<Certificate>>) -> ClientBuilder {
    cryptography();
    let mut builder = Client::builder()
        .user_agent(concat!("bursar/", env!("CARGO_PKG_VERSION")))
        // A redirect would take a secret somewhere that nobody chose.
        .redirect(redirect::Policy::none());
    if url.host_str().is_some_and(is_loopback) {
        builder = builder.no_proxy();
    }
    match only.or_else(|| (url.scheme() == "http").then(Vec::new)) {
        Some(authorities) => builder.tls_certs_only(authorities),
        None => builder,
    }
}

/// The innermost cause, which is the one that says what went wrong.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_is_for_loopback_alone() {
        for url in
            ["https://example.com/x", "http://127.0.0.1:1/", "http://[::1]/", "http://localhost/"]
        {
            assert!(secure_url(url).is_ok(), "{url}");
        }
        for url in ["http://example.com/x", "http://localhost@example.com/", "file:///x", "x"] {
            assert!(secure_url(url).is_err(), "{url}");
        }
    }

    #[test]
    fn an_origin_has_no_path_query_or_login() {
        assert!(secure_origin("https://Vault.example:443/").is_ok());
        for url in ["https://v.example/x", "https://v.example?x", "https://me:pw@v.example"] {
            assert!(secure_origin(url).is_err(), "{url}");
        }
    }
}
