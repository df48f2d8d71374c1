//! What the engine needs to know of the domains that run on it.

use std::sync::Arc;

use bursar_keys::Keyring;
use bursar_shared::{Result, api::Status};
use bursar_store::{Chain, Connection};

/// The services that every call can use. Database transactions do not cover them.
pub trait Application: Send + Sync + 'static {
    type Seal: SealState;

    /// What subscribers are told when the seal changes.
    fn status(&self, seal: &Self::Seal) -> Status;

    /// Called when another process has written to the database, which makes cached rows stale.
    fn forget_cached_rows(&self);

    /// Runs on the writer before each transaction, which does not begin if this fails.
    fn before_transaction(&self, writer: &Connection) -> Result<()>;
}

/// Whether the vault is unsealed, and its keys if it is.
pub trait SealState: Clone + Send + Sync + 'static {
    fn keys(&self) -> Option<Arc<Keyring>>;

    /// Differs for each unseal, and is `None` while sealed.
    fn unseal_id(&self) -> Option<&str>;

    fn has_same_status(&self, other: &Self) -> bool;

    fn wipe(&mut self);
}

/// The in-memory state that goes with the database. A failed commit restores the earlier copy.
#[derive(Clone)]
pub struct VaultState<Seal> {
    pub seal: Seal,
    pub chain: Chain,
    /// Incremented whenever a login's permissions may have changed.
    pub authority_epoch: u64,
}
