//! Text in which shares are looked for, and a real share, changed. Only one that was issued is taken.

#![no_main]

use std::sync::LazyLock;

use bursar_daemon::Backup;
use bursar_fuzz::{fixture, shares, splice};
use bursar_shared::{decode, secret::SecretText, share_text};

static SUBJECT: LazyLock<(Backup, Vec<SecretText>)> =
    LazyLock::new(|| (Backup::open(&fixture("vault.backup")).unwrap(), shares()));

/// What counts of a share, with the letters that stand for digits as those digits.
fn symbols(text: &SecretText) -> String {
    let kept = text.expose().to_ascii_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    kept.replace('o', "0").replace(['i', 'l'], "1")
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (backup, issued) = &*SUBJECT;
    for bytes in [input, &splice(issued[0].expose().as_bytes(), input)] {
        let Ok(bytes) = decode::normalize(bytes) else { continue };
        let text = String::from_utf8_lossy(&bytes);
        assert!(share_text::unfinished(&text).is_none_or(|count| count < share_text::SYMBOLS));
        for found in share_text::typed(&text) {
            assert!(text.contains(found.expose()));
            let is_issued = issued.iter().any(|share| symbols(share) == symbols(&found));
            assert_eq!(backup.preamble().shares.judge(&found).is_ok(), is_issued);
        }
    }
});
