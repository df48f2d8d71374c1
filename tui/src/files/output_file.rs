//! Writes a whole result to a path that a person has named, whatever is there.

use std::{
    fs::{self, File, Metadata},
    io::{self, ErrorKind, Write},
    os::{
        fd::AsFd,
        unix::fs::{MetadataExt, fchown},
    },
    path::{Path, PathBuf},
};

use bursar_shared::{Code, Result, draft::Draft, error::OrFail};
use nix::unistd::geteuid;

const MOST_LINKS: usize = 40;

pub enum OutputFile {
    StandardOutput,
    /// A FIFO or a device, which is written to and not replaced.
    Stream(PathBuf),
    /// A regular file, which appears whole and with mode 0600, where any links lead.
    Replacement(Draft, PathBuf),
}

impl OutputFile {
    /// Fails at once if the file could not be written.
    pub fn new(path: &Path) -> Result<Self> {
        let (writing, found) = (format!("write {}", path.display()), fs::metadata(path));
        let own =
            io::stdout().as_fd().try_clone_to_owned().and_then(|own| File::from(own).metadata());
        let is_own = found
            .iter()
            .zip(&own)
            .any(|(one, other)| (one.dev(), one.ino()) == (other.dev(), other.ino()));
        if path == Path::new("-") || (is_own && path.is_symlink()) {
            return Ok(Self::StandardOutput);
        }
        let target = follow_links(path)?;
        match found {
            Ok(found) if found.is_dir() => Err("it is a folder").or_fail(writing),
            Ok(found) if !found.is_file() => Ok(Self::Stream(path.into())),
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause).or_fail(writing),
            found => {
                let mut draft = Draft::new(&target)?;
                found
                    .iter()
                    .try_for_each(|old| keep_owner(draft.file(), old))
                    .or_fail(format_args!("keep the owner of {}", path.display()))
                    .map_err(|error| {
                        error.hint("run this as that user, or remove the file first")
                    })?;
                Ok(Self::Replacement(draft, path.into()))
            }
        }
    }

    pub fn write(self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::StandardOutput => {
                io::stdout().write_all(bytes).or_fail("write to standard output")
            }
            Self::Stream(path) => File::options()
                .write(true)
                .open(&path)
                .and_then(|mut file| file.write_all(bytes))
                .or_fail(format_args!("write {}", path.display())),
            Self::Replacement(mut draft, path) => {
                draft.file().write_all(bytes).or_fail(format_args!("write {}", path.display()))?;
                draft.replace()
            }
        }
    }
}

/// The group is kept where that is allowed. It has no access at mode 0600.
fn keep_owner(new: &File, old: &Metadata) -> io::Result<()> {
    fchown(new, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(new, Some(old.uid()), None))
}

/// In a folder such as /tmp, another user could put a file, a FIFO or a link there to get the secret.
fn follow_links(path: &Path) -> Result<PathBuf> {
    let mut path = std::path::absolute(path).or_fail("find the current folder")?;
    for _ in 0..MOST_LINKS {
        let folder = path.parent().unwrap_or(&path).to_owned();
        if let (Ok(found), Ok(folder)) = (path.symlink_metadata(), folder.metadata())
            && folder.mode() & 0o002 != 0
            && ![geteuid().as_raw(), folder.uid()].contains(&found.uid())
        {
            return Err(Code::Failed
                .error(format!(
                    "{} is another user's, in a folder where anyone can write",
                    path.display()
                ))
                .hint("remove it, or name a file elsewhere"));
        }
        let Ok(target) = fs::read_link(&path) else { break };
        path = folder.join(target);
    }
    Ok(path)
}
