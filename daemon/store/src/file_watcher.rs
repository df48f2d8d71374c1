//! Notices when the database is deleted or replaced while the daemon runs, and saves a rescue copy.
//!
//! SQLite would go on committing to the files that it has open, which vanish with the process.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use bursar_os::disk::{FileId, file_id};
use bursar_shared::{Code, Result, error::OrFail};
use rusqlite::Connection;

use crate::copy;

const RETRY: Duration = Duration::from_secs(2);

/// The database and its write-ahead log, each with its device and inode.
#[derive(Clone)]
pub struct OpenFiles([(PathBuf, Option<FileId>); 2]);

impl OpenFiles {
    /// Call this once the writer has read from the database, which opens the write-ahead log.
    pub fn note(database: &Path) -> Self {
        let paths = [database.to_owned(), database.with_extension("db-wal")];
        Self(paths.map(|path| (path.clone(), file_id(&path))))
    }

    pub fn require_in_place(&self) -> Result<()> {
        let Some((path, _)) = self.0.iter().find(|(path, noted)| file_id(path) != *noted) else {
            return Ok(());
        };
        Err(Code::StorageUnavailable
            .error(format!("{} was deleted or replaced while the daemon ran", path.display()))
            .hint("nothing is changed or released; `bursar status` says what to do"))
    }
}

fn rescued(database: &Path) -> PathBuf {
    database.with_extension("rescued.db")
}

/// Refuses to start while a rescue copy exists. The database beside it may open without error and
/// still lack the newest commits.
pub fn require_no_rescue(database: &Path) -> Result<()> {
    let rescued = rescued(database);
    if !rescued.exists() {
        return Ok(());
    }
    let (from, to) = (rescued.display(), database.display());
    Err(Code::Conflict
        .error(format!("the vault's files were deleted or replaced while the daemon ran; {from} holds all that it had"))
        .hint(format!("move any {to}* elsewhere, then: mv {from} {to}")))
}

/// Checks that the writer's open files are still the ones on disk.
pub struct DbFileWatcher {
    files: OpenFiles,
    /// The last attempt to save a rescue copy, while the files are not in place.
    rescue: Option<(Instant, Result<()>)>,
}

impl DbFileWatcher {
    pub fn new(files: OpenFiles) -> Self {
        Self { files, rescue: None }
    }

    /// Runs before each transaction. A commit that races with a deletion is included in the rescue
    /// copy that follows.
    pub fn check(&mut self, writer: &Connection) -> Result<()> {
        let Err(mut error) = self.files.require_in_place() else {
            return self.remove_rescue_copy();
        };
        let path = rescued(&self.files.0[0].0);
        self.rescue.take_if(|(tried, _)| tried.elapsed() >= RETRY && !path.exists());
        let (_, outcome) = self.rescue.get_or_insert_with(|| {
            let outcome = copy::keep(writer, &path);
            (Instant::now(), outcome)
        });
        error.message += &match outcome {
            Ok(()) => format!(
                "; all that it held is in {}: stop the daemon, and rename that to vault.db",
                path.display()
            ),
            Err(cause) => format!(
                "; do not stop the daemon, which may hold the only copy and keeps trying to save it: {cause}"
            ),
        };
        Err(error)
    }

    /// Removes the rescue copy once the files are back in place, since the next commit would make
    /// it stale.
    fn remove_rescue_copy(&mut self) -> Result<()> {
        if self.rescue.is_some() {
            let path = rescued(&self.files.0[0].0);
            let removed = if path.exists() { fs::remove_file(&path) } else { Ok(()) };
            removed
                .and_then(|()| File::open(path.parent().unwrap_or(&path))?.sync_all())
                .or_fail(format_args!("remove {}", path.display()))?;
            self.rescue = None;
        }
        Ok(())
    }
}
