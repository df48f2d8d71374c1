//! How much room a disk has.

use std::path::Path;

use bursar_shared::{Result, error::OrFail};

/// In bytes.
pub struct Space {
    pub free: u64,
    pub total: u64,
}

pub fn space(folder: &Path) -> Result<Space> {
    let disk = rustix::fs::statvfs(folder).or_fail(format_args!("measure {}", folder.display()))?;
    let [free, total] =
        [disk.f_bavail, disk.f_blocks].map(|blocks| blocks.saturating_mul(disk.f_frsize));
    Ok(Space { free, total })
}

pub fn free_bytes(folder: &Path) -> Result<u64> {
    space(folder).map(|space| space.free)
}

pub fn size(bytes: u64) -> String {
    match bytes {
        ..0x4000_0000 => format!("{} MiB", bytes.div_ceil(1 << 20)),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}
