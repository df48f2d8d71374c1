//! How every HTTP client here is built: which proxy it uses, and whom its TLS trusts.

use std::{path::Path, sync::Arc};

use reqwest::{Certificate, Client, ClientBuilder, Url, redirect};
use rustls::crypto::CryptoProvider;

pub use crate::text::urls::{is_loopback, secure_origin, secure_url};
use crate::{Code, Result, decode, error::OrFail};

/// The cryptography behind TLS, which this also installs as the default of the process.
pub fn cryptography() -> Arc<CryptoProvider> {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    // An error here means only that a provider is already installed.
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
    certificates(&pem, &file.display()).map(|found| (pem, found))
}

/// The certificates in the text of `file`. It is an error if there are none.
pub fn certificates(pem: &str, file: &impl std::fmt::Display) -> Result<Vec<Certificate>> {
    let found = Certificate::from_pem_bundle(pem.as_bytes()).ok();
    found.filter(|found| !found.is_empty()).ok_or_else(|| {
        Code::Failed
            .error(format!("{file} holds no PEM certificate"))
            .hint("it should have a line `-----BEGIN CERTIFICATE-----`")
    })
}

/// A client for one server. It trusts only the authorities in `only` if that is given. Otherwise it
/// trusts the system's, which are read from disk when the client is built.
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
