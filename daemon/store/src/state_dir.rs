//! The state directory: private, and held by one daemon at a time.

use std::{
    fs::{File, Permissions, TryLockError},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    draft::Draft,
    error::OrFail,
    private_file::{self, Others},
};

use crate::file_watcher;

pub struct StateDir {
    path: PathBuf,
    lock: File,
}

impl StateDir {
    pub fn lock(path: &Path) -> Result<Self> {
        let folder = private_file::folder(path)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(Code::Conflict
                    .error(format!("another bursard is already using {}", path.display()))
                    .hint("stop it first, or give this one its own --state-dir"));
            }
            locked => locked.or_fail(format_args!("lock {}", path.display()))?,
        }
        let private = Permissions::from_mode(0o700);
        folder.set_permissions(private).or_fail(format_args!("make {} private", path.display()))?;
        let locked = Self { path: path.to_owned(), lock: folder };
        file_watcher::require_no_rescue(&locked.database()).map(|()| locked)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn database(&self) -> PathBuf {
        Self::database_in(&self.path)
    }

    pub fn database_in(folder: &Path) -> PathBuf {
        folder.join("vault.db")
    }

    /// The file that records this vault's id. Without it, a deleted database would look like a new
    /// installation.
    pub fn marker(&self) -> PathBuf {
        self.path.join("vault.id")
    }

    pub fn marked_vault(&self) -> Result<Option<String>> {
        let bytes = private_file::read(&self.marker(), Others::Read)?;
        Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).trim().to_owned()))
    }

    /// An empty file that exists while the daemon holds a revocation that it could not store.
    fn unstored_mark(&self) -> PathBuf {
        self.path.join("unstored-changes")
    }

    pub fn has_unstored_mark(&self) -> bool {
        self.unstored_mark().symlink_metadata().is_ok()
    }

    pub fn set_unstored_mark(&self, is_set: bool) -> Result<()> {
        let path = self.unstored_mark();
        let changed = match is_set {
            true => File::create(&path).map(drop),
            false if self.has_unstored_mark() => std::fs::remove_file(&path),
            false => Ok(()),
        };
        changed
            .and_then(|()| self.lock.sync_all())
            .or_fail(format_args!("write {}", path.display()))
    }

    pub fn mark(&self, vault_id: &str) -> Result<()> {
        if self.marked_vault()?.as_deref() == Some(vault_id) {
            return Ok(());
        }
        Draft::holding(&self.marker(), format!("{vault_id}\n").as_bytes())?.replace()
    }
}

impl Drop for StateDir {
    /// Closing alone would leave the lock with any child that is between fork and exec.
    fn drop(&mut self) {
        let _ = self.lock.unlock();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_descriptor_does_not_keep_the_lock() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let first = StateDir::lock(&path).unwrap();
        let _as_a_child_has_it = first.lock.try_clone().unwrap();
        assert!(StateDir::lock(&path).is_err());
        drop(first);
        assert!(StateDir::lock(&path).is_ok());
    }
}
