//! What the proxy's connections share, and what the requests of one connection do.

use std::{sync::Arc, time::Duration};

use bursar_ipc::SlotHandle;
use bursar_shared::api::HostPort;
use tokio_util::task::TaskTracker;

use crate::{
    dial::Dialer,
    idle::Activity,
    key_holder::KeyHolder,
    mint::Minted,
    postgres::{Databases, Sessions},
    refusal::Refusal,
    run::Run,
    scrub::Scrubbers,
    upstream::Upstreams,
};

pub struct Proxy {
    pub daemon: KeyHolder,
    pub dialer: Arc<Dialer>,
    pub upstreams: Upstreams,
    pub idle_timeout: Duration,
    pub scrubbers: Scrubbers,
    pub minted: Minted,
    pub database_sessions: Sessions,
}

/// Whose connection this is, and what it was trying to reach.
pub struct Target {
    pub run: Option<Arc<Run>>,
    /// `None` for a base URL.
    pub host: Option<HostPort>,
    /// If given, it is the answer to every request, and nothing is forwarded.
    pub refusal: Option<Refusal>,
    /// The connection's place on the proxy's own listener. `None` if a run handed it over.
    pub slot: Option<SlotHandle>,
}

pub struct Exchange {
    pub proxy: Arc<Proxy>,
    pub target: Target,
    pub activity: Activity,
    pub streams: TaskTracker,
}

impl Proxy {
    pub fn databases<'a>(
        &'a self,
        run: Option<&'a Run>,
        host: Option<&'a HostPort>,
    ) -> Databases<'a> {
        Databases {
            daemon: &self.daemon,
            dialer: &self.dialer,
            tls: &self.upstreams.tls,
            sessions: &self.database_sessions,
            run,
            host,
            slot: None,
        }
    }
}
