//! The gateway's certificate and key. The daemon reads them, so the files can be root's alone.

use std::{path::Path, sync::Arc};

use bursar_shared::{
    Code, Result, decode,
    error::OrFail,
    private_file::{self, Others},
    secret::SecretText,
    web,
};
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use serde::{Deserialize, Serialize};

use super::Settings;

/// Both in PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    chain: SecretText,
    key: SecretText,
}

fn text_of(file: &Path, others: Others) -> Result<SecretText> {
    let bytes = private_file::read(file, others)?
        .ok_or_else(|| Code::Failed.error(format!("there is no file {}", file.display())))?;
    decode::text(&bytes)
        .map_err(|error| error.within(file.display()).hint("it must be PEM, not DER"))
}

impl Identity {
    /// `None` for plain HTTP. What it returns is known to work.
    pub fn read(settings: &Settings) -> Result<Option<Self>> {
        let Some((chain, key)) = settings.certificate_file.as_ref().zip(settings.key_file.as_ref())
        else {
            return Ok(None);
        };
        let identity =
            Self { chain: text_of(chain, Others::Read)?, key: text_of(key, Others::Nothing)? };
        identity.server().map(|_| Some(identity))
    }

    pub fn server(&self) -> Result<Arc<ServerConfig>> {
        // The parser's own errors may quote a line of the key.
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(self.chain.expose().as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| {
            Code::Failed
                .error("`certificate_file` holds no PEM certificate")
                .hint("put the server's own first, then any intermediate ones")
        })?;
        let key = PrivateKeyDer::from_pem_slice(self.key.expose().as_bytes()).map_err(|_| {
            Code::Failed
                .error("`key_file` holds no PEM private key")
                .hint("it must have no passphrase")
        })?;
        let builder = ServerConfig::builder_with_provider(web::cryptography())
            .with_safe_default_protocol_versions();
        let paired =
            builder.or_fail("set up TLS")?.with_no_client_auth().with_single_cert(chain, key);
        let mut config = paired
            .or_fail("use the key with the certificate")
            .map_err(|error| error.hint("check that they are a pair"))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(config.into())
    }
}
