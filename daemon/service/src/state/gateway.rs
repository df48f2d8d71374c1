//! The key holder's state for its gateway: where it listens, and its callers' rate limits.

use std::{num::NonZeroU32, sync::Arc};

use bursar_config::GatewayConfig;
use bursar_ipc::gateway::PerSecondLimit;
use bursar_model::UsedSignatures;
use bursar_shared::{Code, Result, api::Source, time::Time};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{connection_limit::RemoteConnectionLimit, remote_proofs::RemoteProofs};

/// The gateway's address, and the limits that apply to remote callers.
pub struct GatewayState {
    /// The gateway's URL, while it is listening.
    url: Mutex<Option<String>>,
    limits: Mutex<Arc<GatewayLimits>>,
    /// Remote callers share one of the daemon's two Argon2 permits, so that the other stays free
    /// for the socket.
    pub hashing: Semaphore,
    pub used_signatures: Mutex<UsedSignatures>,
    pub proofs: RemoteProofs,
}

/// The limits that the config file sets.
pub struct GatewayLimits {
    subjects: PerSecondLimit<String>,
    /// Limits the calls with no login. They are counted singly, since a request can hold a batch.
    anonymous: PerSecondLimit<Source>,
    /// Limits the requests in progress. The daemon finishes a request even if its client has gone,
    /// so the connection limit alone does not bound them.
    pub requests: RemoteConnectionLimit,
    /// Limits the streams that need no login, which anyone could otherwise hold open for ever.
    pub watchers: RemoteConnectionLimit,
}

impl GatewayLimits {
    fn new(config: Option<&GatewayConfig>) -> Self {
        let number = |pick: fn(&GatewayConfig) -> NonZeroU32| config.map_or(NonZeroU32::MIN, pick);
        let [in_all, per_address] =
            [number(|own| own.connections), number(|own| own.connections_per_address)]
                .map(|most| most.get() as usize);
        Self {
            subjects: PerSecondLimit::new(number(|own| own.subject_rate)),
            anonymous: PerSecondLimit::new(number(|own| own.address_rate)),
            // A client may send its next request a moment before its last is counted as ended.
            requests: RemoteConnectionLimit::new("requests under way", per_address + 1, usize::MAX),
            watchers: RemoteConnectionLimit::new(
                "watchers with no login",
                per_address.div_ceil(2),
                in_all.div_ceil(2),
            ),
        }
    }
}

impl GatewayState {
    pub fn new(config: Option<&GatewayConfig>) -> Self {
        Self {
            url: Mutex::default(),
            limits: Mutex::new(GatewayLimits::new(config).into()),
            hashing: Semaphore::new(1),
            used_signatures: Mutex::default(),
            proofs: RemoteProofs::default(),
        }
    }

    pub fn limits(&self) -> Arc<GatewayLimits> {
        self.limits.lock().clone()
    }

    pub fn set_limits(&self, config: Option<&GatewayConfig>) {
        *self.limits.lock() = GatewayLimits::new(config).into();
    }

    pub fn url(&self) -> Option<String> {
        self.url.lock().clone()
    }

    pub fn set_url(&self, url: Option<String>) {
        *self.url.lock() = url;
    }

    pub fn require_url(&self) -> Result<String> {
        self.url().ok_or_else(|| {
            Code::Failed.error("the gateway is not running").hint("the daemon's log says why")
        })
    }

    /// Counts one remote call.
    pub fn admit(&self, subject: Option<String>, source: Source) -> Result<()> {
        match subject {
            Some(subject) => self.limits().subjects.admit(subject, "calls by this subject"),
            None => self.limits().anonymous.admit(source, "calls with no login from this address"),
        }
    }

    pub fn forget_stale(&self, now: Time) {
        self.limits().subjects.forget_idle();
        self.limits().anonymous.forget_idle();
        self.used_signatures.lock().forget_stale(now);
    }
}
