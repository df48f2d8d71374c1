//! The writer's memory of the rows that it has read and checked.
//!
//! It holds rows as they are stored, so no plaintext and no decision. A table is forgotten when any
//! statement that names it changes a row, and everything when a change is undone, another process
//! writes to the file, or the vault is sealed.

use std::{
    any::{Any, TypeId},
    cell::{Cell, RefCell},
    collections::HashMap,
};

use rusqlite::types::ValueRef;

use super::{Params, column::value_of};

/// Roughly. When it is full it starts afresh.
const MOST_BYTES: usize = 4 << 20;
/// What an entry takes beside its text.
const ENTRY_BYTES: usize = 256;

/// A query with its parameters, and the type that it is read as.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Question(TypeId, Vec<u8>);

#[derive(Default)]
struct Table {
    name: &'static str,
    answers: HashMap<Question, Box<dyn Any + Send>>,
    bytes: usize,
}

#[derive(Default)]
pub struct Memo {
    tables: RefCell<Vec<Table>>,
    bytes: Cell<usize>,
}

impl Question {
    pub fn new<T: 'static>(sql: &str, params: Params<'_>) -> Self {
        let mut bytes = Vec::with_capacity(sql.len() + 128);
        let mut add = |kind: u8, content: &[u8]| {
            bytes.push(kind);
            bytes.extend((content.len() as u32).to_ne_bytes());
            bytes.extend_from_slice(content);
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
        Self(TypeId::of::<T>(), bytes)
    }
}

impl Memo {
    pub(super) fn recall<T: Clone + 'static>(&self, table: &str, question: &Question) -> Option<T> {
        let tables = self.tables.borrow();
        let table = tables.iter().find(|known| known.name == table)?;
        table.answers.get(question)?.downcast_ref().cloned()
    }

    /// `read` is the size of the rows that gave the answer.
    pub(super) fn note<T: Clone + Send + 'static>(
        &self,
        name: &'static str,
        question: Question,
        answer: &T,
        read: usize,
    ) {
        let bytes = ENTRY_BYTES + question.1.capacity() + read;
        if bytes > MOST_BYTES / 16 {
            return;
        }
        if self.bytes.get() + bytes > MOST_BYTES {
            self.clear();
        }
        let mut tables = self.tables.borrow_mut();
        let index = tables.iter().position(|known| known.name == name).unwrap_or_else(|| {
            tables.push(Table { name, ..Table::default() });
            tables.len() - 1
        });
        tables[index].answers.insert(question, Box::new(answer.clone()));
        tables[index].bytes += bytes;
        self.bytes.update(|total| total + bytes);
    }

    /// Triggers are off and there is no foreign key, so a statement changes only what it names.
    pub(super) fn forget_named_in(&self, sql: &str) {
        for table in self.tables.borrow_mut().extract_if(.., |table| sql.contains(table.name)) {
            self.bytes.update(|total| total - table.bytes);
        }
    }

    pub fn clear(&self) {
        self.tables.borrow_mut().clear();
        self.bytes.set(0);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rusqlite::Connection;

    use super::*;
    use crate::{crypto::Keyring, store::Db};

    fn database() -> Connection {
        let connection = Connection::open_in_memory().unwrap();
        let schema = "CREATE TABLE pets (name, legs); CREATE TABLE other (x);
                      INSERT INTO pets VALUES ('cat', 4), ('hen', 2); BEGIN";
        connection.execute_batch(schema).unwrap();
        connection
    }

    fn legs(db: &Db, name: &str) -> Option<i64> {
        let sql = "SELECT legs FROM pets WHERE name = ?";
        db.recall_row("pets", sql, &[&name]).unwrap().map(|(legs,)| legs)
    }

    #[test]
    fn an_answer_lasts_until_its_table_changes_or_a_change_is_undone() {
        let (connection, memo) = (database(), Memo::default());
        let keys = Some(Arc::new(Keyring::generate().unwrap()));
        let db = Db::new(&connection, keys).remembering(&memo).undoable();
        assert_eq!(["cat", "hen", "eel"].map(|name| legs(&db, name)), [Some(4), Some(2), None]);

        // Behind its back, which shows that the answer comes from memory.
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
    fn it_stays_within_its_size() {
        let (connection, memo) = (database(), Memo::default());
        let db = Db::new(&connection, Some(Keyring::generate().unwrap().into())).remembering(&memo);
        (0..2 * MOST_BYTES / 4_096).for_each(|number| _ = legs(&db, &format!("{number:4096}")));
        let kept = memo.tables.borrow()[0].answers.len();
        assert!((1..MOST_BYTES / 4_096).contains(&kept), "{kept}");
    }
}
