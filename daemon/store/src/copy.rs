//! Copies a database page by page, as one transaction sees it.

use std::{
    fs::{self, File},
    path::Path,
};

use bursar_shared::{Code, Error, Result, error::OrFail};
use rusqlite::{
    Connection,
    backup::{Backup, StepResult},
};

use crate::db::Db;

const PAGES_PER_STEP: i32 = 256;

/// The copy is not synced. After a failure the target is unusable.
fn copy(
    source: &Connection,
    mut target: Connection,
    mut on_progress: impl FnMut(u64, u64) -> Result<()>,
) -> Result<()> {
    let copying = "copy the database";
    target.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF").or_fail(copying)?;
    let backup = Backup::new(source, &mut target).or_fail(copying)?;
    loop {
        match backup.step(PAGES_PER_STEP).or_fail(copying)? {
            StepResult::Done => return Ok(()),
            StepResult::More => {}
            _ => return Err("it is locked").or_fail(copying),
        }
        let pages = backup.progress();
        on_progress(
            pages.pagecount.abs_diff(pages.remaining).into(),
            pages.pagecount.unsigned_abs().into(),
        )?;
    }
}

/// Writes a durable copy to `path`, replacing any earlier one.
pub fn keep(source: &Connection, path: &Path) -> Result<()> {
    let (draft, keeping) = (path.with_extension("part"), format!("write {}", path.display()));
    File::create(&draft).or_fail(&keeping)?;
    let copied = copy(source, Connection::open(&draft).or_fail(&keeping)?, |_, _| Ok(()));
    copied.inspect_err(|_| drop(fs::remove_file(&draft)))?;
    let sync = |path: &Path| File::open(path)?.sync_all();
    sync(&draft)
        .and_then(|()| fs::rename(&draft, path))
        .and_then(|()| sync(path.parent().unwrap_or(path)))
        .or_fail(&keeping)
}

impl Db<'_> {
    pub fn bytes(&self) -> Result<u64> {
        let sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        Ok(self.row(sql, &[])?.map_or(0, |(bytes,)| bytes))
    }

    /// Copies the database to an unnamed file in `folder`. `on_progress` receives the number of
    /// pages done and the total.
    pub fn copy_into(
        &self,
        folder: &Path,
        on_progress: impl FnMut(u64, u64) -> Result<()>,
    ) -> Result<File> {
        let making = format!("make a file in {}", folder.display());
        let named =
            tempfile::Builder::new().prefix(".copy-").tempfile_in(folder).or_fail(&making)?;
        let target = Connection::open(named.path()).or_fail(&making)?;
        let file = named.into_file();
        copy(self.connection, target, on_progress).map(|()| file)
    }

    /// Reads every page, so that a damaged file is never passed on as a good one.
    pub fn check_integrity(&self) -> Result<()> {
        match self.row::<(String,)>("PRAGMA quick_check(1)", &[]) {
            Ok(Some((verdict,))) if verdict == "ok" => Ok(()),
            _ => Err(corrupt()),
        }
    }
}

fn corrupt() -> Error {
    Code::Tampered
        .error("the vault's database is corrupt, or its disk cannot be read")
        .hint("keep the earlier backups, and restore one of them")
}
