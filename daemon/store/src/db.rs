//! One call's view of the database. It runs typed queries, and records any damage that they find.

use std::{
    cell::{Cell, RefCell},
    ops::ControlFlow,
    sync::Arc,
};

use bursar_keys::Keyring;
use bursar_shared::{Code, Error, Result, refusals};
use data_encoding::HEXLOWER;
use rusqlite::{CachedStatement, Connection, ErrorCode, Row, params_from_iter, types::Value};
use sha2::{Digest, Sha256};

use crate::{
    column::{Column, FromRow, SqlParams, value_of},
    inventory_entries::{InventoryView, Tag},
    row_cache::RowCache,
    table::RowName,
};

pub struct Db<'a> {
    pub(crate) connection: &'a Connection,
    keys: Option<Arc<Keyring>>,
    damage: RefCell<Vec<Damage>>,
    pub(crate) authority_changed: Cell<bool>,
    cache: Option<&'a RowCache>,
    /// The size of the rows read so far, from which the row cache works out the size of an entry.
    bytes_read: Cell<usize>,
    /// About how much the statements so far add to the database.
    bytes_written: Cell<u64>,
    savepoint: Cell<Savepoint>,
    pub(crate) inventory: Option<InventoryView<'a>>,
    /// Filled from [`Self::log_changes`] on.
    changes: RefCell<Option<Vec<Change>>>,
}

/// A write that can be made again after its transaction has failed.
pub struct Change(Write);

enum Write {
    Statement(String, Vec<Value>),
    Inventory(RowName, Option<Tag>),
}

#[derive(Clone, Copy, PartialEq)]
enum Savepoint {
    None,
    /// A statement that writes is refused.
    ReadOnly,
    /// The savepoint is opened at the first write, since most calls write nothing but their audit
    /// row.
    Pending,
    /// It holds the number of changes to the inventory that came before it.
    Open(usize),
}

/// Something stored that the daemon did not write.
#[derive(Debug, Clone)]
pub struct Damage {
    pub summary: String,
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
            bytes_written: Cell::new(0),
            savepoint: Cell::new(Savepoint::None),
            inventory: None,
            changes: RefCell::default(),
        }
    }

    /// Every `Db` that reads or writes a row with a MAC must be given the inventory.
    pub fn with_inventory(self, inventory: InventoryView<'a>) -> Self {
        Self { inventory: Some(inventory), ..self }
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

    /// Refuses writes, as a reader's connection does.
    pub fn read_only(self) -> Self {
        Self { savepoint: Cell::new(Savepoint::ReadOnly), ..self }
    }

    pub fn undo(&self) -> Result<()> {
        if let Savepoint::Open(kept) = self.savepoint.get() {
            self.inventory.iter().for_each(|view| view.inventory.roll_back_to(kept));
            self.changes.borrow_mut().iter_mut().for_each(Vec::clear);
            self.cache.inspect(|cache| cache.clear());
            self.control("ROLLBACK TO call")?;
        }
        Ok(())
    }

    pub fn release(&self) -> Result<()> {
        match self.savepoint.replace(Savepoint::None) {
            Savepoint::Open(_) => self.control("RELEASE call"),
            _ => Ok(()),
        }
    }

    fn control(&self, sql: &str) -> Result<()> {
        let statement = self.connection.prepare_cached(sql);
        statement.and_then(|mut statement| statement.execute([])).map(drop).map_err(unavailable)
    }

    fn prepare(&self, sql: &str, params: SqlParams<'_>) -> Result<CachedStatement<'a>> {
        let statement = self.connection.prepare_cached(sql).map_err(unavailable)?;
        if statement.readonly() {
            return Ok(statement);
        }
        if self.savepoint.get() == Savepoint::ReadOnly {
            return Err(Code::Internal.error("a read tried to write"));
        }
        if self.savepoint.get() == Savepoint::Pending {
            self.control("SAVEPOINT call")?;
            let earlier = self.inventory.as_ref().map_or(0, |view| view.inventory.changes());
            self.savepoint.set(Savepoint::Open(earlier));
        }
        let cells = || params.iter().map(|param| param.to_cell());
        let size = cells().map(|cell| 4 + value_of(&cell).as_bytes().map_or(0, <[u8]>::len) as u64);
        self.bytes_written.update(|total| total + 1 + size.sum::<u64>());
        if let Some(changes) = &mut *self.changes.borrow_mut() {
            let values = cells().filter_map(|cell| Value::from_cell(value_of(&cell)));
            changes.push(Change(Write::Statement(sql.into(), values.collect())));
        }
        Ok(statement)
    }

    /// Zero if no statement that writes has been run.
    pub fn bytes_written(&self) -> u64 {
        self.bytes_written.get()
    }

    /// Keeps each write from now on, for [`Self::take_changes`].
    pub fn log_changes(&self) {
        self.changes.borrow_mut().get_or_insert_default();
    }

    pub(crate) fn logs_changes(&self) -> bool {
        self.changes.borrow().is_some()
    }

    pub fn take_changes(&self) -> Vec<Change> {
        self.changes.take().unwrap_or_default()
    }

    pub fn replay(&self, changes: &[Change]) -> Result<()> {
        changes.iter().try_for_each(|Change(write)| match write {
            Write::Inventory(name, tag) => self.set_entry(name, *tag),
            Write::Statement(sql, values) => {
                let params: Vec<_> = values.iter().map(|value| value as &dyn Column).collect();
                self.scan(sql, &params, |_| Ok(ControlFlow::Continue(())))
            }
        })
    }

    pub(crate) fn entry(&self, name: &RowName) -> Option<Tag> {
        self.inventory.as_ref()?.inventory.get(name)
    }

    /// Changes a row's entry in the inventory, on disk and in memory. While sealed it does nothing.
    pub(crate) fn set_entry(&self, name: &RowName, tag: Option<Tag>) -> Result<()> {
        let open = self.inventory.as_ref().filter(|view| view.inventory.digest().is_some());
        let Some((view, keys)) = open.zip(self.keys.as_ref()) else { return Ok(()) };
        // The statement is left out of the log, because replaying the entry runs it again.
        let mut changes = self.changes.take();
        let stored = self.store_entry(name, tag);
        changes.iter_mut().for_each(|log| log.push(Change(Write::Inventory(name.clone(), tag))));
        self.changes.replace(changes);
        stored.map(|()| view.inventory.set(keys, name, tag))
    }

    pub(crate) fn store_entry(&self, RowName(name): &RowName, tag: Option<Tag>) -> Result<()> {
        let stored = match tag {
            Some(Tag(tag)) => {
                self.execute("REPLACE INTO row_inventory VALUES (?, ?)", &[&&**name, &tag])
            }
            None => self.execute("DELETE FROM row_inventory WHERE name = ?", &[&&**name]),
        };
        stored.map(drop)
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
        let changed = self.prepare(sql, params)?.execute(cells).map_err(unavailable);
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
        let mut statement = self.prepare(sql, params)?;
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
        let key = match cache.cached(table, sql, params) {
            Ok(answer) => return Ok(answer),
            Err(key) => key,
        };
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

    /// The room in the database's file that deleted rows have left.
    pub fn reusable_bytes(&self) -> Result<u64> {
        let pragma = |sql| self.row::<(u64,)>(sql, &[]).map(|row| row.map_or(0, |(value,)| value));
        Ok(pragma("PRAGMA freelist_count")? * pragma("PRAGMA page_size")?)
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
        self.report(&what, "was changed", content)
    }

    pub(crate) fn report(&self, what: &str, how: &str, content: &[u8]) -> Error {
        let summary = format!("{what} {how} outside the daemon");
        let error = Code::Tampered
            .error(format!("{summary}, and is refused"))
            .hint("an alarm is raised; an operator must write it again or delete it");
        let digest = Sha256::new_with_prefix(what).chain_update(content).finalize();
        self.note_damage(vec![Damage { summary, fingerprint: HEXLOWER.encode(&digest[..16]) }]);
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
