//! The bootstrap token: a vault-wide owner for unattended provisioning, for as long as its file exists.

use std::path::Path;

use bursar_shared::{
    Code, Result, decode,
    private_file::{self, Others},
    secret::SecretText,
};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Principal, Resolved, tokens::revoked};
use crate::{engine::Call, process::Config};

const LEAST_CHARS: usize = 32;

pub type Fingerprint = [u8; 32];

fn fingerprint(token: &str) -> Fingerprint {
    Sha256::digest(token).into()
}

/// `None` once the file is removed.
fn read(file: &Path) -> Result<Option<Fingerprint>> {
    let Some(bytes) = private_file::read(file, Others::Nothing)? else { return Ok(None) };
    let line = decode::single_line(&bytes).map_err(|error| error.within(file.display()))?;
    if line.expose().trim().chars().count() < LEAST_CHARS {
        return Err(Code::Failed
            .error(format!(
                "the bootstrap token in {} is shorter than {LEAST_CHARS} characters",
                file.display()
            ))
            .hint("make one with `head -c 32 /dev/urandom | base64`"));
    }
    Ok(Some(fingerprint(line.expose().trim())))
}

/// At start, so that a file that would be refused is not first noticed by a provisioning job.
pub fn check(config: &Config) -> Result<()> {
    config.bootstrap_token_file.iter().try_for_each(|file| read(file).map(drop))
}

pub fn warning(config: &Config) -> Option<String> {
    let is_set = config.bootstrap_token_file.as_ref().is_some_and(|file| file.exists());
    is_set.then(|| "a bootstrap token is set, and has an owner's powers; delete its file once provisioning is done".into())
}

/// The file is read again for every call, so that deleting it ends open logins too.
fn is_current(call: &Call, presented: &Fingerprint) -> bool {
    let current =
        call.env.config.bootstrap_token_file.as_deref().and_then(|file| read(file).ok()?);
    current.is_some_and(|current| current.ct_eq(presented).into())
}

/// It provisions this machine, and is worth nothing from another.
pub(super) fn recognise(call: &Call, token: &SecretText) -> Option<Fingerprint> {
    Some(fingerprint(token.expose()))
        .filter(|presented| !call.is_remote() && is_current(call, presented))
}

pub(super) fn resolve(call: &Call, presented: &Fingerprint) -> Resolved {
    (
        Principal::bootstrap(),
        if is_current(call, presented) {
            Ok(())
        } else {
            Err(revoked("the bootstrap token was removed"))
        },
    )
}
