//! Random bytes and ids, straight from the kernel, so that no generator's state lingers in memory.

use std::{str::FromStr, sync::LazyLock};

use bursar_shared::{Code, Result};
use data_encoding::{Encoding, Specification};

/// Crockford's base32. It has no I, L, O or U, and decodes I and L as 1 and O as 0.
pub static BASE32: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = Specification::new();
    specification.symbols.push_str("0123456789abcdefghjkmnpqrstvwxyz");
    specification.translate.from.push_str("ilo");
    specification.translate.to.push_str("110");
    specification.encoding().unwrap_or(data_encoding::BASE32_NOPAD)
});

pub fn fill(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes)
        .map_err(|cause| Code::Internal.error(format!("the kernel gave no random bytes: {cause}")))
}

pub fn bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill(&mut bytes)?;
    Ok(bytes)
}

/// `prefix` followed by 60 random bits. An id is short enough to read aloud, and must never be used
/// as a credential.
pub fn id<T: FromStr>(prefix: &str) -> Result<T> {
    let mut symbols = BASE32.encode(&bytes::<8>()?);
    symbols.truncate(12);
    format!("{prefix}{symbols}")
        .parse()
        .map_err(|_| Code::Internal.error("made an id that is not valid"))
}
