//! The file that holds the bootstrap token. The token has the owner role for as long as the file
//! exists.

use std::path::Path;

use bursar_shared::{
    Code, Result, decode,
    private_file::{self, Others},
};
use sha2::{Digest, Sha256};

const LEAST_CHARS: usize = 32;

pub type BootstrapHash = [u8; 32];

pub fn hash(token: &str) -> BootstrapHash {
    Sha256::digest(token).into()
}

/// Returns the token's hash, or `None` if the file has been removed.
pub fn read(file: &Path) -> Result<Option<BootstrapHash>> {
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
    Ok(Some(hash(line.expose().trim())))
}
