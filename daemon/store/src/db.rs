//! One call's view of the database. It runs typed queries, and records any damage that they find.

use std::{
    cell::{Cell, RefCell},
    ops::ControlFlow,
    sync::Arc,
};

use bursar_keys::Keyring;
use bursar_shared::{Code, Error, Result, refusals};
use data_encoding::HEXLOWER;
use rusqlite::{CachedStatement, Connection, ErrorCode, Row, params_from_iter};
use sha2::{Digest, Sha256};

use crate::{
    column::{FromRow, SqlParams},
    row_cache::{QueryKey, RowCache},
};

pub struct Db<'a> {
    pub(crate) connection: &'a Connection,
    keys: Option<Arc<Keyring>>,
    damage: RefCell<Vec<Damage>>,
    pub(crate) authority_changed: Cell<bool>,
    cache: Option<&'a RowCache>,
    /// The size of the rows read so far, from which the row cache works out the size of an entry.
    bytes_read: Cell<usize>,
    savepoint: Cell<Savepoint>,
}

#[derive(Clone, Copy, PartialEq)]
enum Savepoint {
    None,
    /// The savepoint is opened at the first write, since most calls write nothing but their audit
    /// row.
    Pending,
    Open,
}

/// Something stored that the daemon did not write.
#[derive(Debug, Clone)]
pub struct Damage {
    pub what: String,
    /// Distinguishes one edit from another, so that each raises one alarm however often it is read.
    pub fingerprint: String,
}

pub fn unavailable(cause: rusqlite::Error) -> Error {
    if matches!(
        cause.sqlite_error_code(),
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
    ) {
        return Code::StorageUnavailable
            .error(format!("the vault's database is damaged, so nothing was changed or released: {cause}"))
            .hint("keep the state directory as it is, check its disk, and restore a backup with `bursard restore`");
    }
    Code::StorageUnavailable
        .error(format!("the vault's storage failed, so nothing was changed or released: {cause}"))
        .hint("free some space on the disk that holds the state directory, or check it for faults, then try again")
}

impl<'a> Db<'a> {
    pub fn new(connection: &'a Connection, keys: Option<Arc<Keyring>>) -> Self {
        Self {
            connection,
            keys,
            damage: RefCell::default(),
            authority_changed: Cell::new(false),
            cache: None,
            bytes_read: Cell::new(0),
            savepoint: Cell::new(Savepoint::None),
        }
    }

    /// Every `Db` that writes on the cache's connection must be given the cache, or its entries go
    /// stale.
    pub fn with_cache(self, cache: &'a RowCache) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// What is written from here until [`Self::release`] can be taken back by [`Self::undo`].
    pub fn undoable(self) -> Self {
        Self { savepoint: Cell::new(Savepoint::Pending), ..self }
    }

    pub fn undo(&self) -> Result<()> {
        if self.savepoint.get() == Savepoint::Open {
            self.cache.inspect(|cache| cache.clear());
            self.control("ROLLBACK TO call")?;
        }
        Ok(())
    }

    pub fn release(&self) -> Result<()> {
        match self.savepoint.replace(Savepoint::None) {
            Savepoint::Open => self.control("RELEASE call"),
            _ => Ok(()),
        }
    }

    fn control(&self, sql: &str) -> Result<()> {
        let statement = self.connection.prepare_cached(sql);
        statement.and_then(|mut statement| statement.execute([])).map(drop).map_err(unavailable)
    }

    fn prepare(&self, sql: &str) -> Result<CachedStatement<'a>> {
        let statement = self.connection.prepare_cached(sql).map_err(unavailable)?;
        if self.savepoint.get() == Savepoint::Pending && !statement.readonly() {
            self.control("SAVEPOINT call")?;
            self.savepoint.set(Savepoint::Open);
        }
        Ok(statement)
    }

    pub fn keys(&self) -> Result<&Keyring> {
        self.keys.as_deref().ok_or_else(refusals::sealed)
    }

    /// Switches to another keyring, for the calls that create or change keys.
    pub fn use_keys(&mut self, keys: Arc<Keyring>) {
        self.keys = Some(keys);
    }

    /// Returns how many rows changed.
    pub fn execute(&self, sql: &str, params: SqlParams<'_>) -> Result<usize> {
        let cells = params_from_iter(params.iter().map(|param| param.to_cell()));
        let changed = self.prepare(sql)?.execute(cells).map_err(unavailable);
        if let Some(cache) = self.cache.filter(|_| !matches!(changed, Ok(0))) {
            cache.forget_written_by(self.connection, sql);
        }
        changed
    }

    /// Hands each row to `visit` until it breaks, in constant memory.
    pub fn scan(
        &self,
        sql: &str,
        params: SqlParams<'_>,
        mut visit: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut statement = self.prepare(sql)?;
        if let Some(cache) = self.cache.filter(|_| !statement.readonly()) {
            cache.forget_written_by(self.connection, sql);
        }
        let cells = params_from_iter(params.iter().map(|param| param.to_cell()));
        let mut rows = statement.query(cells).map_err(unavailable)?;
        while let Some(row) = rows.next().map_err(unavailable)?
            && visit(row)?.is_continue()
        {}
        Ok(())
    }

    /// Rows of a table that has no MAC. One that does not fit the type is left out.
    pub fn rows<T: FromRow>(&self, sql: &str, params: SqlParams<'_>) -> Result<Vec<T>> {
        let mut found = Vec::new();
        self.scan(sql, params, |row| {
            found.extend(T::from_row(row));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(found)
    }

    pub fn row<T: FromRow>(&self, sql: &str, params: SqlParams<'_>) -> Result<Option<T>> {
        Ok(self.rows(sql, params)?.pop())
    }

    /// As [`Self::row`], for a query of `table` alone that is likely to be made again.
    pub fn cached_row<T: FromRow + Clone + Send + 'static>(
        &self,
        table: &'static str,
        sql: &str,
        params: SqlParams<'_>,
    ) -> Result<Option<T>> {
        self.cached(table, sql, params, || {
            let mut found = None;
            self.scan(sql, params, |row| {
                let cells = (0..).map_while(|index: usize| row.get_ref(index).ok());
                self.count_bytes_read(
                    cells.map(|cell| cell.as_bytes().map_or(0, <[u8]>::len)).sum(),
                );
                found = T::from_row(row);
                Ok(ControlFlow::Break(()))
            })?;
            Ok(found)
        })
    }

    /// A result is not cached if damage was found while reading it, so that each call reports the
    /// damage.
    pub(crate) fn cached<T: Clone + Send + 'static>(
        &self,
        table: &'static str,
        sql: &str,
        params: SqlParams<'_>,
        read: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let Some(cache) = self.cache.filter(|_| self.keys.is_some()) else { return read() };
        let key = QueryKey::new::<T>(sql, params);
        if let Some(answer) = cache.cached(table, &key) {
            return Ok(answer);
        }
        let (damage, bytes) = (self.damage.borrow().len(), self.bytes_read.get());
        let answer = read()?;
        if self.damage.borrow().len() == damage {
            cache.note(table, key, &answer, self.bytes_read.get() - bytes);
        }
        Ok(answer)
    }

    pub(crate) fn count_bytes_read(&self, bytes: usize) {
        self.bytes_read.update(|total| total + bytes);
    }

    /// The next free `INTEGER PRIMARY KEY` of a table.
    pub fn next_serial(&self, table: &str) -> Result<i64> {
        // The bound keeps one planted row with the largest key from using them all up.
        let sql = format!("SELECT max(rowid) FROM {table} WHERE rowid < 1 << 62");
        Ok(self.row::<(i64,)>(&sql, &[])?.map_or(1, |(last,)| last + 1))
    }

    /// Records damage, for which the engine raises an alarm, and returns the error that refuses the
    /// data.
    pub fn damaged(&self, what: String, content: &[u8]) -> Error {
        let error = Code::Tampered
            .error(format!("{what} was changed outside the daemon, and is refused"))
            .hint("an alarm is raised; an operator must write it again or delete it");
        let digest = Sha256::new_with_prefix(&what).chain_update(content).finalize();
        self.note_damage(vec![Damage { what, fingerprint: HEXLOWER.encode(&digest[..16]) }]);
        error
    }

    pub fn note_damage(&self, damage: Vec<Damage>) {
        self.damage.borrow_mut().extend(damage);
    }

    pub fn take_damage(&self) -> Vec<Damage> {
        self.damage.take()
    }

    /// Whether the call wrote a row that logins depend on.
    pub fn authority_changed(&self) -> bool {
        self.authority_changed.get()
    }
}
