//! The self-signed certificate that both servers present.

use std::{fs, io::Write, os::unix::fs::OpenOptionsExt, path::Path, sync::Arc};

use rcgen::{CertifiedKey, KeyPair};
use rustls::{ClientConfig, RootCertStore};

pub struct Certificate(CertifiedKey<KeyPair>);

impl Certificate {
    pub fn new() -> Self {
        Self(rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap())
    }

    /// Writes `tls.pem` and `tls.key`.
    pub fn write_to(&self, folder: &Path) {
        let files =
            [("tls.pem", self.0.cert.pem()), ("tls.key", self.0.signing_key.serialize_pem())];
        for (name, pem) in files {
            let file = fs::File::options()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(folder.join(name));
            file.unwrap().write_all(pem.as_bytes()).unwrap();
        }
    }

    pub fn client_config(&self) -> Arc<ClientConfig> {
        bursar_shared::web::cryptography();
        let mut roots = RootCertStore::empty();
        roots.add(self.0.cert.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(bursar_shared::web::cryptography());
        builder
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth()
            .into()
    }
}
