//! The messages on the proxy's socket.

use std::{net::SocketAddr, time::Duration};

use bursar_shared::{api::Placement, secret::SecretText};
use serde::{Deserialize, Serialize};

use crate::authorities::Authorities;

/// The most connections that the proxy serves at a time. More wait in the listener's queue.
pub const PROXY_CONNECTIONS: usize = 1_024;

#[derive(Serialize, Deserialize)]
pub struct ProxySetup {
    pub listen: SocketAddr,
    pub idle_timeout: Duration,
    /// Authorities to trust in addition to the system's.
    pub authorities: Option<Authorities>,
}

#[derive(Serialize, Deserialize)]
pub struct PermitRequest {
    pub placeholder: SecretText,
    pub method: String,
    /// The path as the client sent it, without the query.
    pub path: String,
}

#[derive(Serialize, Deserialize)]
pub struct Permit {
    pub url: String,
    pub auth: Placement,
    pub key: SecretText,
}
