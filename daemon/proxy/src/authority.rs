//! A run's two certificate authorities, which exist only in this process's memory.
//!
//! One is constrained to the hosts of the run's routes. The other is constrained to every other
//! host. It signs only for connections that are being refused, so that a client can read why.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::Arc,
    time::{Duration, SystemTime},
};

use bursar_ipc::proxy::RunSetup;
use bursar_shared::{Result, api::HostPort, error::OrFail, secret::SecretBytes, web};
use parking_lot::Mutex;
use rcgen::{
    BasicConstraints, CertificateParams, CidrSubnet, DnType, ExtendedKeyUsagePurpose,
    GeneralSubtree, IsCa, Issuer, KeyPair, KeyUsagePurpose, NameConstraints,
    PKCS_ECDSA_P256_SHA256,
};
use rustls::ServerConfig;

const MOST_CACHED: usize = 256;
const DAY: Duration = Duration::from_hours(24);
/// PKCS #8 for a P-256 key, up to its 32-byte scalar.
const PKCS8_START: &[u8] = b"\x30\x41\x02\x01\x00\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x04\x27\x30\x25\x02\x01\x01\x04\x20";

type Authority = Issuer<'static, KeyPair>;

pub struct Authorities {
    /// Their certificates.
    pub pem: String,
    for_routes: Option<Authority>,
    for_refusals: Authority,
    route_hosts: Vec<HostPort>,
    /// Only the routes' hosts are cached, since a run can name any number of others.
    cache: Mutex<HashMap<HostPort, Arc<ServerConfig>>>,
}

impl Authorities {
    pub fn new(setup: &RunSetup) -> Result<Self> {
        let route_hosts: Vec<_> = setup.intercepted.keys().cloned().collect();
        let subtrees: Vec<_> = route_hosts.iter().map(subtree).collect();
        let mut pem = String::new();
        let mut make = |role: &str, scalar, constraints| {
            let (certificate, issuer) =
                authority(format!("Bursar {role}, {}", setup.id), scalar, constraints)
                    .or_fail("make the run's certificate authority")?;
            pem += &certificate;
            Result::<_>::Ok(issuer)
        };
        let for_routes = (!subtrees.is_empty())
            .then(|| make("routes", &setup.route_authority, only(subtrees.clone())))
            .transpose()?;
        let for_refusals = make(
            "refusals",
            &setup.refusal_authority,
            NameConstraints { permitted_subtrees: Vec::new(), excluded_subtrees: subtrees },
        )?;
        Ok(Self { pem, for_routes, for_refusals, route_hosts, cache: Mutex::default() })
    }

    /// The TLS settings with which the proxy answers as `host`.
    pub fn server_for(&self, host: &HostPort) -> Result<Arc<ServerConfig>> {
        if let Some(config) = self.cache.lock().get(host) {
            return Ok(config.clone());
        }
        // A constraint on a name covers the names below it too.
        let is_within = |route: &HostPort| {
            host.host()
                .strip_suffix(domain(route))
                .is_some_and(|start| start.is_empty() || start.ends_with('.'))
        };
        let issuer = self.for_routes.as_ref().filter(|_| self.route_hosts.iter().any(is_within));
        let config = server(issuer.unwrap_or(&self.for_refusals), host.host())
            .or_fail("make a certificate")?;
        if self.route_hosts.iter().any(|route| route.covers(host))
            && self.cache.lock().len() < MOST_CACHED
        {
            self.cache.lock().insert(host.clone(), config.clone());
        }
        Ok(config)
    }
}

fn domain(host: &HostPort) -> &str {
    host.host().trim_start_matches("*.")
}

fn subtree(host: &HostPort) -> GeneralSubtree {
    match host.address() {
        Some(address) => GeneralSubtree::IpAddress(CidrSubnet::from_addr_prefix(
            address,
            if address.is_ipv4() { 32 } else { 128 },
        )),
        None => GeneralSubtree::DnsName(domain(host).into()),
    }
}

/// A constraint holds only for its own kind of name, so this adds one of each kind that covers no
/// real host.
fn only(mut permitted_subtrees: Vec<GeneralSubtree>) -> NameConstraints {
    permitted_subtrees.push(GeneralSubtree::DnsName("invalid".into()));
    permitted_subtrees
        .push(GeneralSubtree::IpAddress(CidrSubnet::from_addr_prefix(IpAddr::from([0; 4]), 32)));
    NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() }
}

fn params(common_name: String, hosts: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let now =
        rcgen::date_time_ymd(1970, 1, 1) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut params = CertificateParams::new(hosts)?;
    params.distinguished_name.push(DnType::CommonName, common_name);
    (params.not_before, params.not_after) = (now - DAY, now + 365 * DAY);
    Ok(params)
}

fn authority(
    name: String,
    scalar: &SecretBytes,
    constraints: NameConstraints,
) -> Result<(String, Authority), rcgen::Error> {
    let key = KeyPair::from_pkcs8_der_and_sign_algo(
        &[PKCS8_START, scalar.expose()].concat().into(),
        &PKCS_ECDSA_P256_SHA256,
    )?;
    let mut params = params(name, Vec::new())?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    // Python 3.13 requires this, and the key identifier below.
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params.name_constraints = Some(constraints);
    Ok((params.self_signed(&key)?.pem(), Issuer::new(params, key)))
}

fn server(issuer: &Authority, host: &str) -> Result<Arc<ServerConfig>, Box<dyn std::error::Error>> {
    let (key, mut params) =
        (KeyPair::generate()?, params("Bursar proxy".into(), vec![host.into()])?);
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    let mut config = ServerConfig::builder_with_provider(web::cryptography())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![params.signed_by(&key, issuer)?.into()], key.into())?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(config.into())
}
