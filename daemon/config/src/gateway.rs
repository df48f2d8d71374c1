//! The `[gateway]` table of the config file. Without the table there is no gateway.

use std::{
    net::SocketAddr,
    num::NonZeroU32,
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_ipc::{
    ChildKind, Launch,
    gateway::{Network, TlsIdentity},
};
use bursar_os::Account;
use bursar_shared::{Code, Result, decode, private_file::Others, urls};
use serde::Deserialize;

use crate::{
    secret_file,
    values::{Locate, span},
};

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GatewayConfig {
    pub listen: SocketAddr,
    /// The URL at which clients and browsers reach the gateway. By default it is built from
    /// `listen`.
    url: Option<String>,
    #[serde(default = "default_user")]
    pub user: String,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub trusted_proxies: Vec<Network>,
    #[serde(default)]
    pub cors_origins: Vec<String>,
    #[serde(default = "number::<512>")]
    pub connections: NonZeroU32,
    #[serde(default = "number::<64>")]
    pub connections_per_address: NonZeroU32,
    /// The most requests per second from one address.
    #[serde(default = "number::<100>")]
    pub address_rate: NonZeroU32,
    /// The most calls per second from one subject.
    #[serde(default = "number::<50>")]
    pub subject_rate: NonZeroU32,
    #[serde(default = "default_timeout", deserialize_with = "span")]
    #[schemars(with = "String")]
    pub client_timeout: Duration,
    #[serde(default)]
    pub jwt_issuer: JwtIssuer,
}

/// The `iss` of the JWTs that the gateway gives out for other audiences.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum JwtIssuer {
    #[default]
    Urn,
    Url,
}

fn default_user() -> String {
    "bursar-gateway".into()
}

fn default_timeout() -> Duration {
    bursar_shared::limits::UNFINISHED_FRAME
}

fn number<const N: u32>() -> NonZeroU32 {
    NonZeroU32::new(N).unwrap_or(NonZeroU32::MIN)
}

impl GatewayConfig {
    /// The gateway's URL, without a trailing slash.
    pub fn url(&self, port: u16) -> String {
        let scheme = if self.key_file.is_some() { "https" } else { "http" };
        let named = self.url.as_deref().and_then(|url| urls::secure_origin(url).ok());
        let own = || format!("{scheme}://{}", SocketAddr::new(self.listen.ip(), port));
        named.map_or_else(own, |url| url.origin().ascii_serialization())
    }

    /// The certificate and key as text, which only the gateway parses. `None` for plain HTTP.
    pub fn read_identity(&self) -> Result<Option<TlsIdentity>> {
        let (Some(chain), Some(key)) = (&self.certificate_file, &self.key_file) else {
            return Ok(None);
        };
        let text = |file: &Path, others| {
            decode::text(&secret_file::bytes(file, others)?)
                .map_err(|error| error.within(file.display()).hint("it must be PEM, not DER"))
        };
        Ok(Some(TlsIdentity {
            chain: text(chain, Others::Read)?,
            key: text(key, Others::Nothing)?,
        }))
    }

    /// The host name that the certificate must be valid for. It is `None` behind a reverse proxy,
    /// where the URL's name is on the proxy's certificate.
    pub fn certificate_host(&self) -> Option<String> {
        let url =
            urls::secure_origin(&self.url(1)).ok().filter(|_| self.trusted_proxies.is_empty())?;
        Some(url.host_str()?.trim_matches(['[', ']']).to_owned())
    }

    pub fn launch(&self) -> Result<Launch> {
        Ok(Launch::new(ChildKind::Gateway, &Account::for_child(&self.user)?))
    }

    pub fn check(&self, locate: Locate) -> Result<()> {
        let at = |key: &str| locate(&["gateway", key]);
        let refuse = |key: &str, problem: &str, hint: &str| {
            Err(Code::Failed.error(problem).hint(hint).within(at(key)))
        };
        match (&self.certificate_file, &self.key_file) {
            (Some(_), Some(_)) => {
                drop(self.read_identity().map_err(|error| error.within(at("certificate_file")))?)
            }
            (Some(_), None) => {
                return refuse(
                    "certificate_file",
                    "a certificate needs its key",
                    "set `key_file` too",
                );
            }
            (None, Some(_)) => {
                return refuse(
                    "key_file",
                    "a key needs its certificate",
                    "set `certificate_file` too",
                );
            }
            (None, None) if self.listen.ip().is_loopback() => {}
            (None, None) => {
                return refuse(
                    "listen",
                    "plain HTTP is served on loopback alone",
                    "set `certificate_file` and `key_file`",
                );
            }
        }
        if (1..1_024).contains(&self.listen.port()) {
            return refuse(
                "listen",
                "the gateway has no privileges, so it cannot take a port below 1024",
                "use 8443, and forward 443 to it if you need to",
            );
        }
        match &self.url {
            Some(url) => drop(urls::secure_origin(url).map_err(|error| error.within(at("url")))?),
            None if self.listen.ip().is_unspecified() => {
                return refuse(
                    "listen",
                    "this address does not say how clients reach the gateway",
                    "set `url`, as in https://vault.example:8443",
                );
            }
            None => {}
        }
        if ["//0.0.0.0", "//[::]"].iter().any(|nowhere| self.url(1).contains(nowhere)) {
            return refuse(
                "url",
                "no client can reach this address",
                "give the name that is on the certificate",
            );
        }
        if self.key_file.is_some()
            && self.url(1).starts_with("http:")
            && self.trusted_proxies.is_empty()
        {
            return refuse(
                "url",
                "with a certificate, plain HTTP is not served",
                "start it with https://",
            );
        }
        if self.trusted_proxies.iter().any(|network| network.0.prefix_len() == 0) {
            return refuse(
                "trusted_proxies",
                "this would let every client choose its own address",
                "list the proxies alone",
            );
        }
        let is_origin = |text: &String| {
            urls::secure_origin(text).is_ok_and(|url| url.origin().ascii_serialization() == *text)
        };
        if !self.cors_origins.iter().all(is_origin) {
            return refuse(
                "cors_origins",
                "expected origins as a browser sends them",
                "write each as in https://app.example, with no `*` and no slash at the end",
            );
        }
        self.launch().map(drop).map_err(|error| error.within(at("user")))
    }
}
