//! An open read transaction, which keeps SQLite from starting its write-ahead log again.

use std::path::Path;

use bursar_shared::Result;
use rusqlite::Connection;

use crate::{
    db::unavailable,
    open::{WAL_DEFAULTS, open_reader},
};

/// While it is held, the log only grows, so a program that copies the log can miss no commit.
#[derive(Default)]
pub struct WalPin {
    reader: Option<Connection>,
    /// Whether the writer has the settings that go with a pin.
    is_wanted: bool,
}

impl WalPin {
    /// Takes the pin unless it is held. `writer` must be outside a transaction.
    pub fn hold(&mut self, writer: &Connection, database: &Path) -> Result<()> {
        if self.reader.is_none() {
            self.is_wanted = true;
            // If the writer does start the log again, it also empties the file. A program that
            // copies the log can then tell, and does not take the old frames for its last position.
            let settings = "PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = 0";
            writer.execute_batch(settings).map_err(unavailable)?;
            let reader = open_reader(database)?;
            begin(&reader)?;
            self.reader = Some(reader);
        }
        Ok(())
    }

    pub fn release(&mut self, writer: &Connection) -> Result<()> {
        if self.is_wanted {
            writer.execute_batch(WAL_DEFAULTS).map_err(unavailable)?;
            *self = Self::default();
        }
        Ok(())
    }

    /// Lets the log start again while `work` runs. Nothing may be committed meanwhile, or after an
    /// error until [`Self::hold`] has succeeded.
    pub fn lift_for(&mut self, work: impl FnOnce()) -> Result<()> {
        let Some(reader) = self.reader.take() else { return Ok(()) };
        reader.execute_batch("COMMIT").map_err(unavailable)?;
        work();
        begin(&reader).map(|()| self.reader = Some(reader))
    }
}

fn begin(reader: &Connection) -> Result<()> {
    reader.execute_batch("BEGIN").map_err(unavailable)?;
    reader.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(())).map_err(unavailable)
}

/// The number of pages in the log.
pub fn wal_pages(writer: &Connection) -> Result<i64> {
    writer.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get(1)).map_err(unavailable)
}

/// Copies the log into the database, as far as its readers allow.
pub fn checkpoint(writer: &Connection) -> Result<()> {
    writer.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(())).map_err(unavailable)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::open::open_writer;

    #[test]
    fn the_log_starts_again_only_while_the_pin_is_lifted() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("vault.db");
        let (writer, mut pin) = (open_writer(&path).unwrap(), WalPin::default());
        writer.execute_batch("CREATE TABLE numbers (n)").unwrap();
        let pages_after_a_commit = || {
            writer.execute("INSERT INTO numbers VALUES (1)", []).unwrap();
            wal_pages(&writer).unwrap()
        };
        pin.hold(&writer, &path).unwrap();
        let before = pages_after_a_commit();
        checkpoint(&writer).unwrap();
        assert_eq!(pages_after_a_commit(), before + 1);

        pin.lift_for(|| checkpoint(&writer).unwrap()).unwrap();
        assert_eq!(pages_after_a_commit(), 1);
        assert!(path.with_extension("db-wal").metadata().unwrap().len() < 8_192);
        checkpoint(&writer).unwrap();
        assert_eq!(pages_after_a_commit(), 2);

        pin.release(&writer).and_then(|()| checkpoint(&writer)).unwrap();
        assert_eq!(pages_after_a_commit(), 1);
    }
}
