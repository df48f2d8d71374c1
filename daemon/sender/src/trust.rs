//! The authorities that TLS trusts: those that came with the job, or else the system's.

use bursar_ipc::Authorities;
use bursar_shared::{Result, urls::Url, web};
use lettre::transport::smtp::{
    self,
    client::{Certificate, CertificateStore, TlsParameters},
};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

/// A certificate that cannot be used is left out, as it would be from the system's store.
fn usable(authorities: &Authorities) -> impl Iterator<Item = CertificateDer<'static>> {
    let all = CertificateDer::pem_slice_iter(authorities.pem.as_bytes()).flatten();
    all.filter(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok())
}

pub fn http_client(url: &Url, only: Option<&Authorities>) -> reqwest::Result<reqwest::Client> {
    let certificates = |authorities| {
        usable(authorities).flat_map(|der| reqwest::Certificate::from_der(&der)).collect()
    };
    web::client_for(url, only.map(certificates)).build()
}

pub fn mail_tls(host: &str, only: Option<&Authorities>) -> Result<TlsParameters, smtp::Error> {
    let builder = TlsParameters::builder(host.into());
    let Some(authorities) = only else { return builder.build() };
    let certificates = usable(authorities).flat_map(|der| Certificate::from_der(der.to_vec()));
    certificates
        .fold(builder.certificate_store(CertificateStore::None), |builder, one| {
            builder.add_root_certificate(one)
        })
        .build()
}
