//! What the engine needs to know of the domains that run on it.

use std::sync::Arc;

use bursar_keys::Keyring;
use bursar_shared::api::Status;
use bursar_store::Chain;

/// The services that every call can reach. No transaction covers them.
pub trait Application: Send + Sync + 'static {
    type Seal: SealState;

    /// What subscribers are told when the seal changes.
    fn status(&self, seal: &Self::Seal) -> Status;

    /// Another process has written to the database, so whatever was cached from it is out of date.
    fn forget_cached_rows(&self);
}

/// Whether the vault is open, and with which keys.
pub trait SealState: Clone + Send + Sync + 'static {
    fn keys(&self) -> Option<Arc<Keyring>>;

    /// Differs for each unseal, and is `None` while sealed.
    fn unseal_id(&self) -> Option<&str>;

    fn has_same_status(&self, other: &Self) -> bool;

    fn wipe(&mut self);
}

/// What the daemon knows beside the database. A failed commit puts the earlier copy back.
#[derive(Clone)]
pub struct VaultState<Seal> {
    pub seal: Seal,
    pub chain: Chain,
    /// Goes up whenever a login may have gained or lost something.
    pub authority_epoch: u64,
}
