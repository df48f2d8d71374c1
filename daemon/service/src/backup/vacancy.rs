//! Makes sure that a restore or a takeover never overwrites a vault.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use bursar_keys::VaultId;
use bursar_shared::{Code, Error, Result, error::OrFail, time::Time};
use bursar_store::StateDir;

/// Refuses a state directory that holds a vault, or that is marked as another vault's than `own`.
pub fn require(state_dir: &StateDir, own: VaultId) -> Result<()> {
    let folder = state_dir.path();
    require_no_vault(folder)?;
    match state_dir.marked_vault()? {
        Some(other) if other != own.to_string() => Err(occupied(
            folder,
            format!("{} belongs to another vault ({other:.8})", folder.display()),
        )),
        _ => Ok(()),
    }
}

/// The database of a daemon that was started but never initialised does not count as a vault.
pub fn require_no_vault(folder: &Path) -> Result<()> {
    let database = StateDir::database_in(folder);
    if !bursar_store::may_hold_a_vault(&database) {
        return Ok(());
    }
    Err(occupied(
        folder,
        format!("{} holds a vault or cannot be read, and is never overwritten", database.display()),
    ))
}

fn occupied(folder: &Path, obstacle: String) -> Error {
    let (folder, now) = (folder.display(), Time::now().compact());
    Code::Conflict
        .error(obstacle)
        .hint(format!("keep it under another name, and run this again: mv {folder} {folder}.{now}"))
}

/// Renames the old database and its write-ahead log, which SQLite would otherwise replay into the
/// restored database.
pub fn set_aside(state_dir: &StateDir) -> Result<()> {
    let aside = state_dir.path().join(format!("replaced-{}.db", Time::now().compact()));
    for ending in ["-shm", "-wal", ""] {
        let [from, to] = [state_dir.database(), aside.clone()].map(|path| {
            let mut name = path.into_os_string();
            name.push(ending);
            PathBuf::from(name)
        });
        match fs::rename(&from, to) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            moved => moved.or_fail(format_args!("set {} aside", from.display()))?,
        }
    }
    File::open(state_dir.path())
        .and_then(|folder| folder.sync_all())
        .or_fail("sync the state directory")
}
