//! The bootstrap token, which acts as a vault-wide owner for unattended provisioning for as long as
//! its file exists.

use bursar_config::{BootstrapHash, bootstrap_token};
use bursar_shared::secret::SecretText;
use subtle::ConstantTimeEq;

use crate::state::Call;

/// The file is read again for every call, so that deleting it ends open logins too.
pub fn is_current(call: &Call, presented: &BootstrapHash) -> bool {
    let current = call
        .services
        .config()
        .bootstrap_token_file
        .as_deref()
        .and_then(|file| bootstrap_token::read(file).ok()?);
    current.is_some_and(|current| current.ct_eq(presented).into())
}

/// The token is for provisioning this machine, so it is never accepted from a remote caller.
pub fn recognise(call: &Call, token: &SecretText) -> Option<BootstrapHash> {
    Some(bootstrap_token::hash(token.expose()))
        .filter(|presented| !call.is_remote() && is_current(call, presented))
}
