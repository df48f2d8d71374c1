//! The one way in which keys, logins, config and state are opened and written.

use std::{
    fs::{DirBuilder, File, Metadata, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use nix::{fcntl::OFlag, unistd::geteuid};
use zeroize::Zeroizing;

use crate::{Code, Result, error::OrFail};

const LARGEST: u64 = 1 << 20;

/// What other users may do with a file.
#[derive(Debug, Clone, Copy)]
pub enum Others {
    /// It holds a secret.
    Nothing,
    /// It holds settings, which must not be changed behind the owner's back.
    Read,
}

/// Checks owner and mode on an open handle, so that the file cannot be swapped after the check.
fn check(path: &Path, metadata: &Metadata, others: Others) -> Result<()> {
    let (shown, owner, mode) = (path.display(), metadata.uid(), metadata.mode() & 0o777);
    if owner != geteuid().as_raw() && owner != 0 {
        return Err(Code::Failed
            .error(format!("{shown} belongs to uid {owner}, which is neither this user nor root"))
            .hint(format!("if you trust it: chown {} {shown}", geteuid())));
    }
    let (barred, verb, mend) = match others {
        Others::Nothing => (0o077, "opened", "go-rwx"),
        Others::Read => (0o022, "written", "go-w"),
    };
    if mode & barred != 0 {
        return Err(Code::Failed
            .error(format!("{shown} can be {verb} by other users (mode {mode:04o})"))
            .hint(format!("chmod {mend} {shown}")));
    }
    Ok(())
}

/// Reads a small file that belongs to this user or root. `None` if there is no such file.
pub fn read(path: &Path, others: Others) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let reading = format!("read {}", path.display());
    // Without O_NONBLOCK, a named pipe in the file's place would hang the open.
    let file = match OpenOptions::new().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)
    {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened.or_fail(&reading)?,
    };
    let metadata = file.metadata().or_fail(&reading)?;
    if !metadata.is_file() || metadata.len() > LARGEST {
        return Err("it is not a regular file of at most 1 MiB").or_fail(&reading);
    }
    check(path, &metadata, others)?;
    let mut bytes = Zeroizing::new(Vec::new());
    file.take(LARGEST).read_to_end(&mut bytes).or_fail(&reading)?;
    Ok(Some(bytes))
}

/// Opens a folder that no other user can write to, making it with mode 0700 if need be.
pub fn folder(path: &Path) -> Result<File> {
    let opening = format!("open the folder {}", path.display());
    DirBuilder::new().recursive(true).mode(0o700).create(path).or_fail(&opening)?;
    let handle = File::open(path).or_fail(&opening)?;
    check(path, &handle.metadata().or_fail(&opening)?, Others::Read)?;
    Ok(handle)
}

/// A file with mode 0600 that appears under its name whole and durable, or not at all.
pub struct Draft {
    file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl Draft {
    /// Finds out now whether `path`'s folder can be written.
    pub fn new(path: &Path) -> Result<Self> {
        let file = tempfile::Builder::new().prefix(".bursar-").tempfile_in(parent(path));
        Ok(Self {
            file: file.map_err(|error| error.kind()).or_fail(writing(path))?,
            path: path.to_owned(),
        })
    }

    pub fn holding(path: &Path, bytes: &[u8]) -> Result<Self> {
        let mut draft = Self::new(path)?;
        draft.file().write_all(bytes).or_fail(writing(path))?;
        Ok(draft)
    }

    pub fn file(&mut self) -> &mut File {
        self.file.as_file_mut()
    }

    /// Takes the place of whatever has the name.
    pub fn replace(self) -> Result<()> {
        self.publish(|file, path| file.persist(path))
    }

    /// Fails if something has the name already.
    pub fn create(self) -> Result<()> {
        self.publish(|file, path| file.persist_noclobber(path))
    }

    fn publish(
        self,
        rename: impl FnOnce(tempfile::NamedTempFile, &Path) -> Result<File, tempfile::PersistError>,
    ) -> Result<()> {
        let (file, path) = (self.file, self.path.as_path());
        file.as_file().sync_all().or_fail(writing(path))?;
        rename(file, path).map_err(|failed| failed.error).or_fail(writing(path))?;
        File::open(parent(path)).and_then(|folder| folder.sync_all()).or_fail(writing(path))
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn writing(path: &Path) -> String {
    format!("write {}", path.display())
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::PermissionsExt};

    use super::*;

    #[test]
    fn a_key_that_others_can_read_is_refused_with_the_remedy() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        Draft::holding(&path, b"k").unwrap().create().unwrap();
        assert_eq!(*read(&path, Others::Nothing).unwrap().unwrap(), b"k");

        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        let error = read(&path, Others::Nothing).unwrap_err();
        assert!(error.hint.as_ref().unwrap().starts_with("chmod go-rwx"));
        assert!(read(&path, Others::Read).is_ok());
    }

    #[test]
    fn create_never_overwrites_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        Draft::holding(&path, b"first").unwrap().create().unwrap();
        assert!(Draft::holding(&path, b"second").unwrap().create().is_err());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
