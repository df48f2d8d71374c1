//! Parses the gateway's certificate and key. The key holder reads the files, so they can be
//! readable by root only.

use std::{sync::Arc, time::Duration};

use bursar_ipc::gateway::TlsIdentity;
use bursar_shared::{Code, Result, error::OrFail, time::Time, web};
use rustls::{
    CertificateError, RootCertStore, ServerConfig, client,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};

/// Why every client would refuse the certificate, whichever authorities it trusts. The text
/// completes "the certificate ...".
pub fn certificate_problem(
    identity: &TlsIdentity,
    host: Option<&str>,
    now: Time,
) -> Option<String> {
    let own = CertificateDer::from_pem_slice(identity.chain.expose().as_bytes()).ok()?;
    let own = ParsedCertificate::try_from(&own).ok()?;
    let now = UnixTime::since_unix_epoch(Duration::from_secs(now.seconds().unsigned_abs()));
    // rustls checks the dates before it looks for an issuer, so an empty trust store is enough.
    if let Err(rustls::Error::InvalidCertificate(problem)) =
        client::verify_server_cert_signed_by_trust_anchor(
            &own,
            &RootCertStore::empty(),
            &[],
            now,
            &[],
        )
    {
        match problem {
            CertificateError::ExpiredContext { .. } => return Some("has expired".into()),
            CertificateError::NotValidYetContext { .. } => {
                return Some("is not valid yet".into());
            }
            _ => {}
        }
    }
    let host = host?;
    client::verify_server_name(&own, &ServerName::try_from(host).ok()?)
        .err()
        .map(|_| format!("is not for {host}"))
}

pub fn server_config(identity: &TlsIdentity) -> Result<Arc<ServerConfig>> {
    // The parser's own errors may quote a line of the key.
    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(identity.chain.expose().as_bytes()).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| {
        Code::Failed
            .error("`certificate_file` holds no PEM certificate")
            .hint("put the server's own first, then any intermediate ones")
    })?;
    let key = PrivateKeyDer::from_pem_slice(identity.key.expose().as_bytes()).map_err(|_| {
        Code::Failed.error("`key_file` holds no PEM private key").hint("it must have no passphrase")
    })?;
    let builder = ServerConfig::builder_with_provider(web::cryptography())
        .with_safe_default_protocol_versions();
    let paired = builder.or_fail("set up TLS")?.with_no_client_auth().with_single_cert(chain, key);
    let mut config = paired
        .or_fail("use the key with the certificate")
        .map_err(|error| error.hint("check that they are a pair"))?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config.into())
}
