//! Changes a real backup and opens it with the right shares. Only the original may verify.

use std::{fs, hint::black_box};

use bursar_daemon::Backup;
use bursar_shared::secret::SecretText;
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use super::{FuzzTarget, fixture, splice::splice};

pub struct Target {
    file: NamedTempFile,
    shares: Vec<SecretText>,
}

/// Changes the first two lines and corrects their checksum, as a forger would.
fn forge(original: &[u8], change: &[u8]) -> Vec<u8> {
    let lines: Vec<_> = original.splitn(4, |byte| *byte == b'\n').collect();
    let head = splice(&original[..lines[0].len() + lines[1].len() + 2], change);
    [&head, HEXLOWER.encode(&Sha256::digest(&head)).as_bytes(), b"\n", lines[3]].concat()
}

impl FuzzTarget for Target {
    fn new() -> Self {
        Self { file: NamedTempFile::new().unwrap(), shares: fixture::shares() }
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let bytes = match input {
            [b'f', change @ ..] => forge(fixture::BACKUP, change),
            [b's', change @ ..] => splice(fixture::BACKUP, change),
            whole => whole.to_vec(),
        };
        fs::write(&self.file, &bytes).unwrap();
        let verified = Backup::open(self.file.path()).and_then(|backup| {
            // A restore prints this time before it is authenticated, so no value may cause a panic.
            black_box(backup.preamble().created_at.to_string());
            backup.verify(&self.shares, &mut |_, _| {})
        });
        assert_eq!(verified.is_ok(), bytes == fixture::BACKUP);
        1
    }
}
