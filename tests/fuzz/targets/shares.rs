//! Looks for shares in the input, and in a real share that the input changes. Only a share that
//! was issued may be accepted.

use std::fs;

use bursar_daemon::Backup;
use bursar_shared::{decode, secret::SecretText, share_text};
use tempfile::NamedTempFile;

use super::{FuzzTarget, fixture, splice::splice};

pub struct Target {
    backup: Backup,
    issued: Vec<SecretText>,
}

/// The characters that matter in a share, with `o`, `i` and `l` read as the digits they resemble.
fn symbols(text: &SecretText) -> String {
    let kept = text.expose().to_ascii_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    kept.replace('o', "0").replace(['i', 'l'], "1")
}

impl FuzzTarget for Target {
    fn new() -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, fixture::BACKUP).unwrap();
        Self { backup: Backup::open(file.path()).unwrap(), issued: fixture::shares() }
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let mut checked = 0;
        for bytes in [input, &splice(self.issued[0].expose().as_bytes(), input)] {
            let Ok(bytes) = decode::normalize(bytes) else { continue };
            let text = String::from_utf8_lossy(&bytes);
            assert!(share_text::unfinished(&text).is_none_or(|count| count < share_text::SYMBOLS));
            for found in share_text::typed(&text) {
                assert!(text.contains(found.expose()));
                let is_issued = self.issued.iter().any(|share| symbols(share) == symbols(&found));
                assert_eq!(self.backup.preamble().shares.verify(&found).is_ok(), is_issued);
                checked += 1;
            }
        }
        checked
    }
}
