//! How much room a disk has, and which file a path names.

use std::path::Path;

use bursar_shared::{Result, error::OrFail};
use rustix::{
    fs::{AtFlags, CWD, StatxFlags, makedev, stat, statx},
    io::Errno,
};

/// A file's device and inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileId(u64, u64);

/// It does not ask for the file's times. Once they have been read, Linux gives the next write a
/// finer time, and the sync after it may then have to write the inode too.
pub fn file_id(path: &Path) -> Option<FileId> {
    match statx(CWD, path, AtFlags::empty(), StatxFlags::INO) {
        Ok(file) => Some(FileId(makedev(file.stx_dev_major, file.stx_dev_minor), file.stx_ino)),
        Err(Errno::NOSYS) => stat(path).ok().map(|file| FileId(file.st_dev, file.st_ino)),
        Err(_) => None,
    }
}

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
