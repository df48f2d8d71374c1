//! Java reads its authorities from a key store, and from no variable. Every version reads JKS.

use std::{env, path::PathBuf};

use data_encoding::BASE64;
use sha1::{Digest, Sha1};

/// The format's mark, and its version.
const START: [u8; 8] = [0xfe, 0xed, 0xfe, 0xed, 0, 0, 0, 2];
const TRUSTED_CERTIFICATE: u32 = 2;
/// The checksum covers Java's well-known password, in UTF-16, and then the format's fixed phrase.
const CHECKSUM_START: &[u8] = b"\0c\0h\0a\0n\0g\0e\0i\0tMighty Aphrodite";
const CHECKSUM_BYTES: usize = 20;

/// Some of these may not exist.
pub fn trust_stores() -> Vec<PathBuf> {
    let on_path = env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .find_map(|folder| folder.join("java").canonicalize().ok());
    let homes = on_path
        .and_then(|program| Some(program.parent()?.parent()?.to_owned()))
        .into_iter()
        .chain(env::var_os("JAVA_HOME").map(PathBuf::from));
    let own = homes.flat_map(|home| {
        ["lib/security/cacerts", "jre/lib/security/cacerts"].map(|store| home.join(store))
    });
    own.chain(["/etc/ssl/certs/java/cacerts", "/etc/pki/java/cacerts"].map(PathBuf::from)).collect()
}

/// Adds `own` to a JKS store. A store in another format is replaced by one that holds `bundle`.
pub fn with_authorities(store: &[u8], own: &str, bundle: &str) -> Vec<u8> {
    let existing = store.strip_prefix(&START).and_then(|rest| {
        let (count, entries) = rest.split_last_chunk::<CHECKSUM_BYTES>()?.0.split_first_chunk()?;
        Some((u32::from_be_bytes(*count), entries, own))
    });
    let (count, entries, pem) = existing.unwrap_or((0, &[], bundle));
    let decode =
        |block: &str| BASE64.decode(block.split_whitespace().collect::<String>().as_bytes()).ok();
    let added: Vec<_> = pem.split("-----").skip(2).step_by(4).filter_map(decode).collect();
    let mut store =
        [&START[..], &count.wrapping_add(added.len() as u32).to_be_bytes(), entries].concat();
    let text = |text: &str| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
    for (index, certificate) in added.iter().enumerate() {
        let (alias, created, length) =
            (text(&format!("bursar-{index}")), [0; 8], (certificate.len() as u32).to_be_bytes());
        store.extend(
            [
                &TRUSTED_CERTIFICATE.to_be_bytes()[..],
                &alias,
                &created,
                &text("X.509"),
                &length,
                certificate,
            ]
            .concat(),
        );
    }
    let checksum = Sha1::new().chain_update(CHECKSUM_START).chain_update(&store).finalize();
    store.extend(checksum);
    store
}
