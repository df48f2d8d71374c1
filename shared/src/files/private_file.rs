//! The one way in which keys, logins, config and state are opened.

use std::{
    fs::{DirBuilder, File, Metadata, OpenOptions},
    io::{self, Read},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

use nix::{fcntl::OFlag, unistd::geteuid};
use zeroize::Zeroizing;

use crate::{Code, Result, error::OrFail};

const LARGEST: u64 = 1 << 20;
/// The sticky bit, which marks a folder that everyone shares, such as `/tmp`.
const STICKY: u32 = 0o1000;

/// What other users may do with a file.
#[derive(Debug, Clone, Copy)]
pub enum Others {
    /// Other users may not open the file, because it holds a secret.
    Nothing,
    /// Other users may read the file but not change it, because it holds settings.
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
    let (forbidden_bits, verb, mend) = match others {
        Others::Nothing => (0o077, "opened", "go-rwx"),
        Others::Read => (0o022, "written", "go-w"),
    };
    if mode & forbidden_bits != 0 {
        let remedy = match metadata.is_dir() && metadata.mode() & STICKY != 0 {
            true => "name a new folder inside it".into(),
            false => format!("chmod {mend} {shown}"),
        };
        return Err(Code::Failed
            .error(format!("{shown} can be {verb} by other users (mode {mode:04o})"))
            .hint(remedy));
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
    let absolute = std::path::absolute(path).or_fail(&opening)?;
    let missing = absolute.ancestors().take_while(|folder| !folder.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(path).or_fail(&opening)?;
    // A new folder's name outlasts a power cut only once its parent is synced. A parent that this
    // user may not read cannot be.
    for parent in absolute.ancestors().skip(1).take(missing).flat_map(File::open) {
        parent.sync_all().or_fail(&opening)?;
    }
    let handle = File::open(path).or_fail(&opening)?;
    check(path, &handle.metadata().or_fail(&opening)?, Others::Read)?;
    Ok(handle)
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::PermissionsExt};

    use super::*;
    use crate::draft::Draft;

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
    fn nobody_is_told_to_close_a_folder_that_everyone_shares() {
        let shared = tempfile::tempdir().unwrap();
        fs::set_permissions(&shared, fs::Permissions::from_mode(0o1777)).unwrap();
        assert!(folder(shared.path()).unwrap_err().in_words().contains("a new folder inside it"));
    }
}
