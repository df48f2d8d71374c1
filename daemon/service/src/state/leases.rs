//! The placeholder keys that are in use. Each lasts as long as the connection that opened it.

use std::{collections::HashMap, sync::Arc};

use bursar_engine::Origin;
use bursar_shared::{
    names::{GrantId, Name, Project},
    secret::SecretText,
};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

/// Leases are keyed by the placeholder's hash, so that look-up timing reveals no placeholder.
pub type Leases = Mutex<HashMap<[u8; 32], Arc<Lease>>>;

pub struct Lease {
    pub route: Name,
    pub project: Project,
    pub grant: GrantId,
    /// The origin of the call that opened the lease.
    pub origin: Origin,
}

/// Keeps a placeholder valid until the guard is dropped.
pub struct LeaseGuard {
    leases: Arc<Leases>,
    placeholder_hash: [u8; 32],
    pub lease: Arc<Lease>,
}

pub fn placeholder_hash(placeholder: &SecretText) -> [u8; 32] {
    Sha256::digest(placeholder.expose()).into()
}

impl LeaseGuard {
    pub fn new(leases: &Arc<Leases>, placeholder: &SecretText, lease: Lease) -> Self {
        let held = Self {
            leases: leases.clone(),
            placeholder_hash: placeholder_hash(placeholder),
            lease: Arc::new(lease),
        };
        leases.lock().insert(held.placeholder_hash, held.lease.clone());
        held
    }
}

impl Drop for LeaseGuard {
    fn drop(&mut self) {
        let mut leases = self.leases.lock();
        // Another connection may have resumed it.
        if leases.get(&self.placeholder_hash).is_some_and(|lease| Arc::ptr_eq(lease, &self.lease)) {
            leases.remove(&self.placeholder_hash);
        }
    }
}
