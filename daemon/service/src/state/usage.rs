//! What is kept in memory about the use of secrets: budgets, held requests, and last uses.

use std::collections::{BTreeMap, HashMap};

use bursar_model::Budget;
use bursar_shared::{
    api::{HeldRequest, Via},
    names::{Name, Namespace, SecretPath, Subject},
    time::Time,
};
use parking_lot::Mutex;

#[derive(Default)]
pub struct Usage {
    /// An agent's name is unique in the vault, so it implies the namespace.
    pub budgets: Mutex<HashMap<(Subject, Name), Budget>>,
    /// By the `via` of each one's grant.
    pub held: Mutex<BTreeMap<Via, Held>>,
    /// The uses that are not yet in the database. No call waits for them to be written.
    pub last_uses: Mutex<foldhash::HashMap<(Namespace, SecretPath), Time>>,
}

pub struct Held {
    pub namespace: Namespace,
    pub request: HeldRequest,
    /// When it may be forgotten, because its grant has lapsed.
    pub until: Time,
}

impl Usage {
    pub fn held_request(&self, namespace: &Namespace, via: &Via) -> Option<HeldRequest> {
        self.held
            .lock()
            .get(via)
            .filter(|held| held.namespace == *namespace)
            .map(|held| held.request.clone())
    }
}
