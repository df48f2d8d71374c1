//! Certificate authorities that are passed to a child, which may not be able to open their file.
//!
//! The key holder reads the text, and only the child parses it.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use bursar_shared::{Result, decode, error::OrFail};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Authorities {
    pub pem: String,
}

impl Authorities {
    pub fn read(file: &Path) -> Result<Self> {
        let bytes = fs::read(file).or_fail(format_args!("read {}", file.display()))?;
        Ok(Self {
            pem: decode::text(&bytes).map(|pem| pem.expose().to_owned()).unwrap_or_default(),
        })
    }

    /// Reads the authorities that `SSL_CERT_FILE` and `SSL_CERT_DIR` name in place of the system's.
    /// A file that cannot be read is skipped.
    pub fn from_environment() -> Option<Self> {
        let (file, folders) = (env::var_os("SSL_CERT_FILE"), env::var_os("SSL_CERT_DIR"));
        file.as_ref().or(folders.as_ref())?;
        let entries =
            folders.iter().flat_map(env::split_paths).flat_map(fs::read_dir).flatten().flatten();
        let files = file.map(PathBuf::from).into_iter().chain(entries.map(|entry| entry.path()));
        Some(Self {
            pem: files.flat_map(|file| Self::read(&file)).map(|found| found.pem + "\n").collect(),
        })
    }
}
