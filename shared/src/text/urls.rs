//! Which URLs a secret may be sent to: HTTPS anywhere, and plain HTTP on loopback alone.

use crate::{Code, Result};
use std::net::IpAddr;
pub use url::Url;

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
