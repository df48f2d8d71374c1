//! Reading a file that the config names, and that must exist.

use std::path::Path;

use bursar_shared::{
    Code, Result, decode,
    private_file::{self, Others},
    secret::SecretText,
};
use zeroize::Zeroizing;

pub fn bytes(file: &Path, others: Others) -> Result<Zeroizing<Vec<u8>>> {
    private_file::read(file, others)?
        .ok_or_else(|| Code::Failed.error(format!("there is no file {}", file.display())))
}

/// Reads a file of one line, which no other user may be able to read.
pub fn line(file: &Path) -> Result<SecretText> {
    decode::single_line(&bytes(file, Others::Nothing)?)
        .map_err(|error| error.within(file.display()))
}
