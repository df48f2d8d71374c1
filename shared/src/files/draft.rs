//! A file with mode 0600 that appears under its name whole and durable, or not at all.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::{fd::AsRawFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

use nix::{
    fcntl::{AT_FDCWD, AtFlags, OFlag},
    unistd::linkat,
};
use tempfile::{Builder, TempPath};

use crate::{Result, error::OrFail};

const PREFIX: &str = ".bursar-";

pub struct Draft {
    file: File,
    /// The temporary name. It is used only on a file system without `O_TMPFILE`, where a killed
    /// process leaves the draft behind.
    interim: Option<TempPath>,
    path: PathBuf,
}

impl Draft {
    /// Fails at once if the folder of `path` cannot be written.
    pub fn new(path: &Path) -> Result<Self> {
        if let Some(file) = nameless_in(parent(path)) {
            return Ok(Self { file, interim: None, path: path.to_owned() });
        }
        let named = Builder::new().prefix(PREFIX).tempfile_in(parent(path));
        let (file, name) = named.map_err(|error| error.kind()).or_fail(writing(path))?.into_parts();
        Ok(Self { file, interim: Some(name), path: path.to_owned() })
    }

    pub fn holding(path: &Path, bytes: &[u8]) -> Result<Self> {
        let mut draft = Self::new(path)?;
        draft.file.write_all(bytes).or_fail(writing(path))?;
        Ok(draft)
    }

    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Publishes the file, replacing any file of that name.
    pub fn replace(self) -> Result<()> {
        self.publish(TempPath::persist)
    }

    /// Publishes the file, and fails if the name is already taken.
    pub fn create(self) -> Result<()> {
        self.publish(TempPath::persist_noclobber)
    }

    fn publish(
        self,
        rename: fn(TempPath, PathBuf) -> Result<(), tempfile::PathPersistError>,
    ) -> Result<()> {
        let Self { file, interim, path } = self;
        let link = |name: &Path| {
            Ok(linkat(AT_FDCWD, &handle(&file), AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)?)
        };
        let steps = || -> io::Result<()> {
            file.sync_all()?;
            let interim = match interim {
                Some(interim) => interim,
                None => {
                    Builder::new().prefix(PREFIX).make_in(parent(&path), link)?.into_temp_path()
                }
            };
            // Sync again, because the link count belongs to the file's inode and syncing the folder
            // does not cover it.
            file.sync_all()?;
            rename(interim, path.clone())?;
            File::open(parent(&path))?.sync_all()
        };
        steps().or_fail(writing(&path))
    }
}

/// `None` unless the file can be given a name later.
fn nameless_in(folder: &Path) -> Option<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600).custom_flags(OFlag::O_TMPFILE.bits());
    options.open(folder).ok().filter(|file| handle(file).exists())
}

fn handle(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn writing(path: &Path) -> String {
    format!("write {}", path.display())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn only_replace_overwrites_and_no_draft_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        Draft::holding(&path, b"first").unwrap().create().unwrap();
        assert!(Draft::holding(&path, b"second").unwrap().create().is_err());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        Draft::holding(&path, b"third").unwrap().replace().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"third");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_draft_that_is_never_dropped_leaves_nothing() {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        std::mem::forget(Draft::holding(&folder.path().join("key"), b"secret").unwrap());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
