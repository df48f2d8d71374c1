//! The `[proxy]` table of the config file. Without the table there is no proxy.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use bursar_ipc::{Authorities, ChildKind, Launch, proxy::ProxySetup};
use bursar_os::Account;
use bursar_shared::{Code, Result};
use serde::Deserialize;

use crate::values::span;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ProxyConfig {
    listen: SocketAddr,
    user: String,
    #[serde(deserialize_with = "span")]
    idle_timeout: Duration,
    /// Authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
}

impl Default for ProxyConfig {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8_743).into(),
            user: "bursar-proxy".into(),
            idle_timeout: Duration::from_mins(10),
            ca_file: None,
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
        let authorities = self.ca_file.as_deref().map(Authorities::read).transpose()?;
        let setup =
            ProxySetup { listen: self.listen, idle_timeout: self.idle_timeout, authorities };
        Ok((Launch::new(ChildKind::Proxy, &Account::for_child(&self.user)?), setup))
    }
}
