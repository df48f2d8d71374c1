//! The writer's cache of the rows that it has read and verified.
//!
//! The cache holds no access decisions, and values and data keys stay encrypted in it. A
//! table's entries are dropped when a statement changes one of its rows. All entries are dropped
//! when a change is undone, another process writes to the file, or the vault is sealed.

use std::{
    any::Any,
    cell::{Cell, RefCell},
    collections::BTreeSet,
    sync::Arc,
};

use foldhash::HashMap;
use parking_lot::Mutex;
use rusqlite::{
    Connection,
    hooks::{AuthAction, AuthContext, Authorization},
    types::ValueRef,
};

use crate::column::{SqlParams, value_of};

/// The cache's approximate size limit. It is emptied when it is full.
const MOST_BYTES: usize = 4 << 20;
/// What an entry takes beside its text.
const ENTRY_BYTES: usize = 256;

/// A query with its parameters.
pub struct QueryKey(Box<[u8]>);

#[derive(Default)]
struct CachedTable {
    name: &'static str,
    answers: HashMap<Box<[u8]>, Box<dyn Any + Send>>,
    bytes: usize,
}

pub struct RowCache {
    /// Filled by SQLite's authorizer, with each table that a statement being compiled would write.
    reported: Arc<Mutex<BTreeSet<String>>>,
    /// The tables that each statement writes. Every statement is a constant, so there are few.
    written_by: RefCell<HashMap<String, Vec<String>>>,
    tables: RefCell<Vec<CachedTable>>,
    bytes: Cell<usize>,
    /// Each look-up builds its key here, so that a hit allocates nothing.
    key: RefCell<Vec<u8>>,
}

fn write_key(key: &mut Vec<u8>, sql: &str, params: SqlParams<'_>) {
    key.clear();
    let mut add = |kind: u8, content: &[u8]| {
        key.push(kind);
        key.extend((content.len() as u32).to_ne_bytes());
        key.extend_from_slice(content);
    };
    add(b'q', sql.as_bytes());
    for param in params {
        match value_of(&param.to_cell()) {
            ValueRef::Null => add(b'n', &[]),
            ValueRef::Integer(number) => add(b'i', &number.to_ne_bytes()),
            ValueRef::Real(number) => add(b'r', &number.to_ne_bytes()),
            ValueRef::Text(text) => add(b't', text),
            ValueRef::Blob(blob) => add(b'b', blob),
        }
    }
}

impl RowCache {
    /// Creates a cache for `connection`, and installs its own SQLite authorizer on it.
    pub fn new(connection: &mut Connection) -> rusqlite::Result<Self> {
        let reported = Arc::new(Mutex::new(BTreeSet::new()));
        let tables = reported.clone();
        connection.authorizer(Some(move |context: AuthContext<'_>| {
            if let AuthAction::Insert { table_name }
            | AuthAction::Update { table_name, .. }
            | AuthAction::Delete { table_name } = context.action
            {
                tables.lock().insert(table_name.to_ascii_lowercase());
            }
            Authorization::Allow
        }))?;
        Ok(Self {
            reported,
            written_by: RefCell::default(),
            tables: RefCell::default(),
            bytes: Cell::new(0),
            key: RefCell::default(),
        })
    }

    /// Returns the answer, or else the key under which to note it.
    pub fn cached<T: Clone + 'static>(
        &self,
        table: &str,
        sql: &str,
        params: SqlParams<'_>,
    ) -> Result<T, QueryKey> {
        let (tables, mut key) = (self.tables.borrow(), self.key.borrow_mut());
        write_key(&mut key, sql, params);
        let table = tables.iter().find(|known| known.name == table);
        let answer = table.and_then(|table| table.answers.get(&key[..])?.downcast_ref());
        answer.cloned().ok_or_else(|| QueryKey(key[..].into()))
    }

    /// `read` is the size of the rows that the result came from.
    pub fn note<T: Clone + Send + 'static>(
        &self,
        name: &'static str,
        QueryKey(key): QueryKey,
        answer: &T,
        read: usize,
    ) {
        let bytes = ENTRY_BYTES + key.len() + read;
        if bytes > MOST_BYTES / 16 {
            return;
        }
        if self.bytes.get() + bytes > MOST_BYTES {
            self.clear();
        }
        let mut tables = self.tables.borrow_mut();
        let index = tables.iter().position(|known| known.name == name).unwrap_or_else(|| {
            tables.push(CachedTable { name, ..CachedTable::default() });
            tables.len() - 1
        });
        tables[index].answers.insert(key, Box::new(answer.clone()));
        tables[index].bytes += bytes;
        self.bytes.update(|total| total + bytes);
    }

    /// Drops the entries of the tables that `sql` writes. SQLite reports those tables while it
    /// compiles a statement, so each new statement is compiled once more here.
    pub fn forget_written_by(&self, connection: &Connection, sql: &str) {
        let mut written_by = self.written_by.borrow_mut();
        let written = match written_by.get(sql) {
            Some(known) => known,
            None => {
                self.reported.lock().clear();
                if connection.prepare(sql).is_err() {
                    return self.clear();
                }
                written_by
                    .entry(sql.to_owned())
                    .or_insert(self.reported.lock().iter().cloned().collect())
            }
        };
        let is_written = |table: &mut CachedTable| written.iter().any(|name| name == table.name);
        for table in self.tables.borrow_mut().extract_if(.., is_written) {
            self.bytes.update(|total| total - table.bytes);
        }
    }

    pub fn clear(&self) {
        self.tables.borrow_mut().clear();
        self.bytes.set(0);
        // A key may hold something that a caller sent, and dropping the buffer wipes it.
        self.key.take();
    }
}

#[cfg(test)]
mod tests {
    use bursar_keys::Keyring;

    use super::*;
    use crate::db::Db;

    fn database() -> Connection {
        let connection = Connection::open_in_memory().unwrap();
        let schema = "CREATE TABLE pets (name, legs); CREATE TABLE other (x);
                      INSERT INTO pets VALUES ('cat', 4), ('hen', 2); BEGIN";
        connection.execute_batch(schema).unwrap();
        connection
    }

    fn legs(db: &Db, name: &str) -> Option<i64> {
        let sql = "SELECT legs FROM pets WHERE name = ?";
        db.cached_row("pets", sql, &[&name]).unwrap().map(|(legs,)| legs)
    }

    #[test]
    fn an_answer_lasts_until_its_table_changes_or_a_change_is_undone() {
        let mut connection = database();
        let cache = RowCache::new(&mut connection).unwrap();
        let keys = Some(Arc::new(Keyring::generate().unwrap()));
        let db = Db::new(&connection, keys).with_cache(&cache).undoable();
        assert_eq!(["cat", "hen", "eel"].map(|name| legs(&db, name)), [Some(4), Some(2), None]);

        // Write without going through the cache, to show that the result comes from memory.
        connection.execute("UPDATE pets SET legs = 3 WHERE name = 'cat'", []).unwrap();
        db.execute("INSERT INTO other VALUES (1)", &[]).unwrap();
        db.execute("DELETE FROM pets WHERE legs > 100", &[]).unwrap();
        assert_eq!(legs(&db, "cat"), Some(4));

        db.execute("INSERT INTO pets VALUES ('eel', 0)", &[]).unwrap();
        assert_eq!([legs(&db, "cat"), legs(&db, "eel")], [Some(3), Some(0)]);
        assert_eq!(legs(&db, "hen"), Some(2));
        db.rows::<(i64,)>("DELETE FROM pets WHERE name = 'hen' RETURNING legs", &[]).unwrap();
        assert_eq!([legs(&db, "hen"), legs(&db, "eel")], [None, Some(0)]);

        db.undo().unwrap();
        assert_eq!([legs(&db, "hen"), legs(&db, "eel")], [Some(2), None]);
    }

    #[test]
    fn sqlite_decides_which_table_a_statement_writes() {
        let mut connection = database();
        let cache = RowCache::new(&mut connection).unwrap();
        let db = Db::new(&connection, Some(Keyring::generate().unwrap().into())).with_cache(&cache);
        assert_eq!(legs(&db, "cat"), Some(4));
        connection.execute("UPDATE pets SET legs = 3", []).unwrap();
        db.execute("INSERT INTO other SELECT legs FROM pets", &[]).unwrap();
        assert_eq!(legs(&db, "cat"), Some(4), "a table that is only read stays cached");
        for (sql, expected) in [("UPDATE PETS SET legs = 5", Some(5)), ("DELETE FROM Pets", None)] {
            db.execute(sql, &[]).unwrap();
            assert_eq!(legs(&db, "cat"), expected, "{sql}");
        }
    }

    #[test]
    fn it_stays_within_its_size() {
        let mut connection = database();
        let cache = RowCache::new(&mut connection).unwrap();
        let db = Db::new(&connection, Some(Keyring::generate().unwrap().into())).with_cache(&cache);
        (0..2 * MOST_BYTES / 4_096).for_each(|number| _ = legs(&db, &format!("{number:4096}")));
        let kept = cache.tables.borrow()[0].answers.len();
        assert!((1..MOST_BYTES / 4_096).contains(&kept), "{kept}");
    }
}
