//! What the proxy knows of one run.

use std::collections::BTreeMap;

use bursar_ipc::proxy::{ProxyRequest, RunSetup};
use bursar_shared::{
    Code, Error, Result, api::HostPort, handover::ProxyNotice, mask::Detector, names::RunId,
    route_targets::Protocol, secret::SecretBytes,
};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::{authority::Authorities, key_holder::KeyHolder};

pub struct Run {
    pub id: RunId,
    /// The hosts of its routes, some of which may be wildcards.
    intercepted: BTreeMap<HostPort, Protocol>,
    pub authorities: Authorities,
    pub decoys: Option<Detector>,
    /// Closes each of the run's connections.
    pub ended: CancellationToken,
    notices: mpsc::Sender<ProxyNotice>,
}

impl Run {
    pub fn new(setup: RunSetup, notices: mpsc::Sender<ProxyNotice>) -> Result<Self> {
        let decoys: Vec<SecretBytes> =
            setup.decoys.iter().map(|decoy| (&decoy.value).into()).collect();
        Ok(Self {
            authorities: Authorities::new(&setup)?,
            decoys: (!decoys.is_empty()).then(|| Detector::new(&decoys)).transpose()?,
            id: setup.id,
            intercepted: setup.intercepted,
            ended: CancellationToken::new(),
            notices,
        })
    }

    /// What is spoken to `host`, if it is one of a route's.
    pub fn protocol_of(&self, host: &HostPort) -> Option<Protocol> {
        self.intercepted
            .iter()
            .find(|(pattern, _)| pattern.covers(host))
            .map(|(_, protocol)| *protocol)
    }

    /// Tells `bursar run`, which lists the refusals at the end. If it is not reading, the notice is
    /// dropped, and the audit log still has the refusal.
    pub fn note_refusal(&self, host: &HostPort, error: &Error) {
        let _ = self
            .notices
            .try_send(ProxyNotice::Refused { host: host.clone(), why: error.message.clone() });
    }

    /// Has the key holder record a refusal that the proxy made by itself, and returns it.
    pub async fn report_refusal(&self, daemon: &KeyHolder, host: &HostPort, error: Error) -> Error {
        let _ = daemon
            .ask(ProxyRequest::Refused(self.id.clone(), host.clone(), error.message.clone()))
            .await;
        error
    }

    /// Raises the alarm, which ends the run.
    pub async fn report_decoy(
        &self,
        daemon: &KeyHolder,
        host: Option<&HostPort>,
        index: usize,
    ) -> Error {
        let _ = self.notices.try_send(ProxyNotice::DecoySent);
        let _ = daemon.ask(ProxyRequest::Decoy(self.id.clone(), host.cloned(), index)).await;

        self.ended.cancel();
        Code::Forbidden.error("this run has ended")
    }
}
