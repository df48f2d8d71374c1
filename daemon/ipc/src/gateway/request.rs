//! One request that the gateway passes on.

use std::net::IpAddr;

use bursar_shared::{
    names::{Namespace, Subject},
    secret::SecretText,
};
use serde::{Deserialize, Serialize};

use super::page::PageAction;

#[derive(Serialize, Deserialize)]
pub struct RemoteRequest {
    pub address: IpAddr,
    pub kind: RemoteRequestKind,
}

#[derive(Serialize, Deserialize)]
pub enum RemoteRequestKind {
    Call(CallHead),
    Page {
        cookie: Option<SecretText>,
        action: PageAction,
    },
    /// The gateway has refused so many requests or connections of this address by itself.
    Refused {
        count: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub struct CallHead {
    pub route: GatewayRoute,
    pub credential: Option<Credential>,
    pub signature: Option<String>,
}

/// For a route without a body the daemon builds the call itself, so that a signature for that route
/// cannot authorize any other call.
#[derive(Serialize, Deserialize)]
pub enum GatewayRoute {
    Rpc { with_events: bool },
    Whoami,
    Metrics(Option<Namespace>),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Credential {
    Bearer(SecretText),
    /// A service's name and secret, which an OAuth client gives to introspection.
    Client(Subject, SecretText),
}

impl Credential {
    pub fn text(&self) -> &SecretText {
        let (Self::Bearer(text) | Self::Client(_, text)) = self;
        text
    }
}
