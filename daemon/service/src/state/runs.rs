//! The runs that are open. Each lasts as long as the connection that opened it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
};

use bursar_engine::Origin;
use bursar_ipc::IpcStream;
use bursar_shared::{
    Code, Error, Result,
    api::{HostPort, RouteInfo, RunHost, RunInfo},
    limits,
    names::{Claim, RunId},
};
use parking_lot::Mutex;

use super::leases::{Lease, LeaseGuard};

pub struct Run {
    /// Its `hosts` stay empty. [`Self::info`] fills them in.
    pub facts: RunInfo,
    /// The origin of the call that opened it.
    pub origin: Origin,
    pub routes: Vec<(RouteInfo, Arc<Lease>)>,
    pub decoy_places: Vec<Claim>,
    pub progress: Mutex<RunProgress>,
}

#[derive(Default)]
pub struct RunProgress {
    pub leases: Vec<LeaseGuard>,
    /// The proxy closes the run's connections when this socket closes.
    pub control: Option<IpcStream>,
    pub hosts: BTreeMap<HostPort, RunHost>,
    /// The key that each SSH server presented last.
    pub ssh_host_keys: BTreeMap<HostPort, Vec<u8>>,
    ended: Option<String>,
}

impl Run {
    pub fn info(&self) -> RunInfo {
        RunInfo {
            hosts: self.progress.lock().hosts.values().cloned().collect(),
            ..self.facts.clone()
        }
    }

    /// Ends its placeholders and its connections.
    pub fn end(&self, why: String) {
        *self.progress.lock() = RunProgress { ended: Some(why), ..RunProgress::default() };
    }

    pub fn require_live(&self) -> Result<()> {
        self.progress.lock().ended.as_deref().map_or(Ok(()), |why| Err(ended(why)))
    }

    /// Counts a request or a connection, which was refused if `refusal` is given.
    pub fn count(&self, host: &HostPort, refusal: Option<&str>) {
        let hosts = &mut self.progress.lock().hosts;
        if hosts.len() >= limits::HOSTS_SHOWN_PER_RUN && !hosts.contains_key(host) {
            return;
        }
        let new = || RunHost { host: host.clone(), allowed: 0, refused: 0, last_refusal: None };
        let counts = hosts.entry(host.clone()).or_insert_with(new);
        match refusal {
            Some(why) => {
                (counts.refused, counts.last_refusal) = (counts.refused + 1, Some(why.into()))
            }
            None => counts.allowed += 1,
        }
    }
}

fn ended(why: &str) -> Error {
    Code::AccessDenied.error(why).hint("the person you work for can start another run")
}

/// Keeps a run open until the guard is dropped.
pub struct RunGuard(Arc<Run>);

impl Drop for RunGuard {
    fn drop(&mut self) {
        self.0.end("this run has ended".into());
    }
}

#[derive(Default)]
pub struct Runs(Mutex<BTreeMap<RunId, Weak<Run>>>);

impl Runs {
    /// Takes the place of any run that has the same id.
    pub fn add(&self, run: Run) -> RunGuard {
        let (run, mut runs) = (Arc::new(run), self.0.lock());
        runs.retain(|_, run| run.strong_count() > 0);
        if let Some(earlier) =
            runs.insert(run.facts.id.clone(), Arc::downgrade(&run)).and_then(|run| run.upgrade())
        {
            run.progress.lock().hosts = std::mem::take(&mut earlier.progress.lock().hosts);
            earlier.end("this run was opened again".into());
        }
        RunGuard(run)
    }

    /// Includes a run that was ended while its connection is still open.
    pub fn find(&self, id: &RunId) -> Option<Arc<Run>> {
        self.0.lock().get(id)?.upgrade()
    }

    pub fn live(&self, id: &RunId) -> Result<Arc<Run>> {
        let run = self.find(id).ok_or_else(|| ended("this run has ended"))?;
        run.require_live().map(|()| run)
    }

    /// In the order of their ids.
    pub fn all_live(&self) -> Vec<Arc<Run>> {
        self.0
            .lock()
            .values()
            .filter_map(Weak::upgrade)
            .filter(|run| run.require_live().is_ok())
            .collect()
    }
}

impl std::ops::Deref for RunGuard {
    type Target = Run;

    fn deref(&self) -> &Run {
        &self.0
    }
}
