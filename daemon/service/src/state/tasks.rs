//! The tasks that are running.

use std::{
    collections::BTreeSet,
    sync::{Arc, Weak},
};

use bursar_engine::Origin;
use bursar_shared::names::{GrantId, Name, SecretPath};
use parking_lot::Mutex;

/// What one run depends on.
pub struct ActiveTask {
    pub grants: Vec<GrantId>,
    pub paths: BTreeSet<SecretPath>,
    /// The origin of the call that started it.
    pub origin: Arc<Origin>,
    pub task: Name,
}

#[derive(Default)]
pub struct ActiveTasks(Mutex<Vec<Weak<ActiveTask>>>);

impl ActiveTasks {
    /// The run counts as active until the returned value is dropped.
    pub fn add(&self, run: ActiveTask) -> Arc<ActiveTask> {
        let (run, mut runs) = (Arc::new(run), self.0.lock());
        runs.retain(|run| run.strong_count() > 0);
        runs.push(Arc::downgrade(&run));
        run
    }

    pub fn count(&self, task: &Name) -> usize {
        self.0.lock().iter().filter_map(Weak::upgrade).filter(|run| run.task == *task).count()
    }

    /// Returns the grants that runs are using. They can be revoked even after they have expired,
    /// since that stops the run.
    pub fn grants(&self) -> BTreeSet<GrantId> {
        self.0.lock().iter().filter_map(Weak::upgrade).flat_map(|run| run.grants.clone()).collect()
    }
}
