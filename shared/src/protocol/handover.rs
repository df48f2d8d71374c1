//! The messages between a run and the proxy, on the socket that `run.open` returns.

use serde::{Deserialize, Serialize};

use crate::{api::HostPort, secret::SecretText};

/// The longest message that the proxy reads from a run.
pub const HANDOVER_BYTES: usize = 1_024;

/// Why a run has ended after its command sent one of its decoys.
pub const DECOY_SENT: &str =
    "the command tried to send a credential that it was not given, so its agent is suspended";

/// Each comes with one connection, and says what its client was trying to reach.
#[derive(Clone, Serialize, Deserialize)]
pub enum Handover {
    Host(HostPort),
    /// The address in a route's base URL.
    BaseUrl,
    /// The address in `HTTPS_PROXY`. The client must present these Basic credentials.
    HttpsProxy(SecretText),
}

#[derive(Serialize, Deserialize)]
pub enum ProxyNotice {
    /// The first message: the certificates of the run's authorities, as PEM.
    Ready {
        authorities: String,
    },
    Refused {
        host: HostPort,
        why: String,
    },
    DecoySent,
}
