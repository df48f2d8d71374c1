//! The `[proxy]` table of the config file. Without the table there is no proxy.

use std::{collections::BTreeMap, net::SocketAddr, path::PathBuf, time::Duration};

use bursar_ipc::{
    Authorities, ChildKind, Launch,
    proxy::{OutboundProxy, ProxySetup},
};
use bursar_os::Account;
use bursar_shared::{
    Code, Result,
    api::HostPort,
    secret::SecretText,
    urls::{Url, is_loopback},
};
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use crate::values::span;

#[derive(Debug, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ProxyConfig {
    listen: SocketAddr,
    user: String,
    #[serde(deserialize_with = "span")]
    #[schemars(with = "String")]
    idle_timeout: Duration,
    /// Authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
    resolve: BTreeMap<HostPort, SocketAddr>,
    /// The URL of a web proxy to go out through. It may hold a password.
    outbound: Option<SecretText>,
    outbound_except: Vec<String>,
}

impl Default for ProxyConfig {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8_743).into(),
            user: "bursar-proxy".into(),
            idle_timeout: Duration::from_mins(10),
            ca_file: None,
            resolve: BTreeMap::new(),
            outbound: None,
            outbound_except: Vec::new(),
        }
    }
}

impl ProxyConfig {
    pub fn check(&self) -> Result<()> {
        self.prepare().map(drop)
    }

    /// How to start the proxy, and what to tell it.
    pub fn prepare(&self) -> Result<(Launch, ProxySetup)> {
        if !self.listen.ip().is_loopback() {
            return Err(Code::Failed
                .error("`listen` must be a loopback address, since the proxy speaks plain HTTP")
                .hint("write 127.0.0.1:8743, or leave it out"));
        }
        if let Some((host, _)) = self.resolve.iter().find(|(host, to)| {
            host.is_wildcard() || (is_loopback(host.host()) && !to.ip().is_loopback())
        }) {
            return Err(Code::Failed
                .error(format!("`resolve` cannot map {host}"))
                .hint("it takes no wildcard, and keeps a loopback host on loopback"));
        }
        let outbound = self.outbound.as_ref().map(|url| self.outbound_proxy(url)).transpose()?;
        let authorities = self.ca_file.as_deref().map(Authorities::read).transpose()?;
        let setup = ProxySetup {
            listen: self.listen,
            idle_timeout: self.idle_timeout,
            authorities,
            resolve: self.resolve.clone(),
            outbound,
        };
        Ok((Launch::new(ChildKind::Proxy, &Account::for_child(&self.user)?), setup))
    }

    fn outbound_proxy(&self, text: &SecretText) -> Result<OutboundProxy> {
        let invalid = || {
            Code::Failed.error("`outbound` is not the URL of a web proxy").hint(
                "write it as http://proxy.example.com:3128, with USER:PASSWORD@ if it needs them",
            )
        };
        let url = Url::parse(text.expose())
            .ok()
            .filter(|url| url.scheme() == "http" && url.path() == "/")
            .ok_or_else(invalid)?;
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let except = self.outbound_except.iter().map(|host| {
            HostPort::new(host, 443).map_err(|_| {
                Code::Failed
                    .error(format!("`outbound_except` cannot take {host:?}"))
                    .hint("it takes hosts without ports, such as git.corp or *.corp")
            })
        });
        Ok(OutboundProxy {
            server: HostPort::of_url(url.as_str()).ok_or_else(invalid)?,
            credentials: (login != ":")
                .then(|| percent_decode_str(&login).decode_utf8_lossy().as_ref().into()),
            except: except.collect::<Result<_>>()?,
        })
    }
}
