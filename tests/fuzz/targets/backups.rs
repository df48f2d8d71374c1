//! A real backup, changed, and opened with the right shares. Only the one that was written verifies.

#![no_main]

use std::{fs, sync::LazyLock};

use bursar_daemon::Backup;
use bursar_fuzz::{fixture, shares, splice};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

static SUBJECT: LazyLock<(Vec<u8>, NamedTempFile)> =
    LazyLock::new(|| (fs::read(fixture("vault.backup")).unwrap(), NamedTempFile::new().unwrap()));

/// Changes the first two lines and mends their checksum, as a forger would.
fn forge(original: &[u8], change: &[u8]) -> Vec<u8> {
    let lines: Vec<_> = original.splitn(4, |byte| *byte == b'\n').collect();
    let head = splice(&original[..lines[0].len() + lines[1].len() + 2], change);
    [&head, HEXLOWER.encode(&Sha256::digest(&head)).as_bytes(), b"\n", lines[3]].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (original, file) = &*SUBJECT;
    let bytes = match input {
        [b'f', change @ ..] => forge(original, change),
        [b's', change @ ..] => splice(original, change),
        whole => whole.to_vec(),
    };
    fs::write(file, &bytes).unwrap();
    let verified = Backup::open(file.path()).and_then(|backup| {
        // A restore shows these before anything has been authenticated.
        assert!(!backup.preamble().created_at.to_string().is_empty());
        backup.verify(&shares(), &mut |_, _| {})
    });
    assert_eq!(verified.is_ok(), bytes == *original);
});
