//! Whether a task that has started may go on.

use std::{
    collections::BTreeSet,
    sync::{Arc, Weak},
};

use bursar_shared::{
    Code, Error, Result,
    api::GrantStatus,
    names::{GrantId, SecretPath},
};
use parking_lot::Mutex;

use super::PULSE;
use crate::{
    engine::{Call, Engine, Origin},
    grants::Grant,
    policies,
};

/// What one run rests on.
pub struct Standing {
    grants: Vec<GrantId>,
    paths: BTreeSet<SecretPath>,
    origin: Arc<Origin>,
}

/// The runs under way.
#[derive(Default)]
pub struct Runs(Mutex<Vec<Weak<Standing>>>);

impl Runs {
    /// These can be revoked even once they have expired, since that still stops something.
    pub fn grants(&self) -> BTreeSet<GrantId> {
        self.0.lock().iter().filter_map(Weak::upgrade).flat_map(|run| run.grants.clone()).collect()
    }
}

impl Standing {
    pub fn of(call: &Call, cover: &[Arc<Grant>], paths: BTreeSet<SecretPath>) -> Arc<Self> {
        let grants = cover.iter().map(|grant| grant.id.clone()).collect();
        let standing = Arc::new(Self { grants, paths, origin: call.origin.clone().into() });
        let mut runs = call.env.broker.runs.0.lock();
        runs.retain(|run| run.strong_count() > 0);
        runs.push(Arc::downgrade(&standing));
        standing
    }

    /// Returns only once the run must stop, with the reason.
    pub async fn lost(self: &Arc<Self>, engine: &Arc<Engine>) -> Error {
        loop {
            tokio::time::sleep(PULSE).await;
            let this = self.clone();
            if let Err(error) =
                engine.peek(self.origin.clone(), move |call| this.require(call)).await
            {
                return error;
            }
        }
    }

    /// A grant that merely runs out, or was for this one use, lets the run finish.
    fn require(&self, call: &mut Call) -> Result<()> {
        let mut held = BTreeSet::new();
        for id in &self.grants {
            let grant = Grant::named(call, id)?;
            if grant.status == GrantStatus::Revoked {
                return Err(Code::AccessDenied.error(format!("grant {id} was revoked")));
            }
            policies::require(call, &grant.agent, self.paths.iter())?;
            held.extend(grant.paths);
        }
        self.paths.difference(&held).try_for_each(|path| {
            Err(Code::AccessDenied.error(format!("{path} is no longer granted")))
        })
    }
}
