//! What is known of a table whose rows carry a MAC, without the type that they are read as.

use std::fmt;

use rusqlite::{Row, types::ValueRef};

#[derive(Debug, Clone, Copy)]
pub struct Table {
    pub name: &'static str,
    /// The columns, without `mac`, which is always last.
    pub columns: &'static [&'static str],
    /// `SELECT` of those columns and `mac`, up to where a `WHERE` would go.
    pub select: &'static str,
    /// How many of the first columns are the row's key. They hold text.
    pub key_columns: usize,
}

/// A row's table and key.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowName(pub(crate) Box<str>);

/// No key holds a control character.
const SEPARATOR: &str = "\x1f";

impl RowName {
    pub(crate) fn new<'a>(table: &'a str, key: impl IntoIterator<Item = &'a str>) -> Self {
        Self(key.into_iter().fold(table.to_owned(), |name, part| name + SEPARATOR + part).into())
    }

    pub(crate) fn table(&self) -> &str {
        self.0.split(SEPARATOR).next().unwrap_or_default()
    }

    pub(crate) fn key(&self) -> impl Iterator<Item = &str> {
        self.0.split(SEPARATOR).skip(1)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Display for RowName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key: Vec<_> = self.key().map(|part| format!("{part:.256}")).collect();
        write!(f, "the row `{}` of {}", key.join(" "), self.table())
    }
}

pub(crate) fn cell<'r>(row: &'r Row<'_>, index: usize) -> ValueRef<'r> {
    row.get_ref(index).unwrap_or(ValueRef::Null)
}

impl Table {
    /// `cells` start with the key.
    pub(crate) fn name_of<'a>(&self, cells: impl Iterator<Item = ValueRef<'a>>) -> RowName {
        let text = |cell| match cell {
            ValueRef::Text(bytes) => str::from_utf8(bytes).unwrap_or("?"),
            _ => "?",
        };
        RowName::new(self.name, cells.take(self.key_columns).map(text))
    }

    pub(crate) fn key_list(&self) -> String {
        self.columns[..self.key_columns].join(", ")
    }

    pub(crate) fn where_key(&self) -> String {
        format!("WHERE {} = ?", self.columns[..self.key_columns].join(" = ? AND "))
    }

    pub(crate) fn stored_mac<'r>(&self, row: &'r Row<'_>) -> &'r [u8] {
        match cell(row, self.columns.len()) {
            ValueRef::Blob(mac) => mac,
            _ => &[],
        }
    }

    /// The bytes that the MAC covers. A null is left out, name and all, so a migration can add a
    /// nullable column to a sealed vault without a key to sign its rows again.
    pub(crate) fn canonical<'a>(&self, cells: impl Iterator<Item = ValueRef<'a>>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(512);
        for (name, cell) in self.columns.iter().zip(cells) {
            let (kind, content) = match cell {
                ValueRef::Null => continue,
                ValueRef::Integer(number) => (b'i', &number.to_be_bytes()[..]),
                ValueRef::Real(number) => (b'r', &number.to_be_bytes()[..]),
                ValueRef::Text(text) => (b't', text),
                ValueRef::Blob(blob) => (b'b', blob),
            };
            bytes.extend_from_slice(name.as_bytes());
            bytes.extend([0, kind]);
            bytes.extend((content.len() as u32).to_be_bytes());
            bytes.extend_from_slice(content);
        }
        bytes
    }
}
