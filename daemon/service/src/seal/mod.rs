//! Initialising, unsealing and sealing the vault, and changing its shares and keys.

mod holders;
mod init;
mod inventory;
pub mod passphrase;
pub mod rekey;
pub mod rotation;
mod status;
mod unseal;

pub use self::{
    status::redact_for_remote,
    unseal::{close, expire_progress, prove_quorum, require_quorum},
};
