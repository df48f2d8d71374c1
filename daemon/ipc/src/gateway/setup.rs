//! What a gateway is started with.

use std::{
    net::{IpAddr, SocketAddr},
    num::NonZeroU32,
    time::Duration,
};

use bursar_shared::{Result, secret::SecretText, time::Time};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum GatewayJob {
    Serve(GatewaySetup),
    /// The reply is a `Result<Option<String>>`. It is an error if the certificate cannot be served
    /// at all. `Some` says why every client would refuse it, in words that complete "the
    /// certificate ...".
    InspectCertificate {
        identity: TlsIdentity,
        host: Option<String>,
        now: Time,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct GatewaySetup {
    pub listen: SocketAddr,
    pub identity: Option<TlsIdentity>,
    pub trusted_proxies: Vec<Network>,
    pub cors_origins: Vec<String>,
    pub issues_as_url: bool,
    pub connections: NonZeroU32,
    pub connections_per_address: NonZeroU32,
    pub address_rate: NonZeroU32,
    pub client_timeout: Duration,
}

/// The gateway's certificate chain and private key, both in PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct TlsIdentity {
    pub chain: SecretText,
    pub key: SecretText,
}

/// An address, or a range of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Network(pub IpNet);

impl TryFrom<String> for Network {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| "expected an address, or a range such as 10.0.0.0/8")
    }
}

impl From<Network> for String {
    fn from(network: Network) -> Self {
        network.0.to_string()
    }
}
