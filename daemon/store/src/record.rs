//! Rows that carry a MAC. There is no way to read one without checking it, or to write one without
//! it.

use std::{ops::ControlFlow, sync::Arc};

use bursar_keys::Mac;
use bursar_shared::{Error, Result};
use rusqlite::{Row, types::ValueRef};

use crate::{
    column::{Column, SqlParams, value_of},
    db::Db,
};

pub trait Record: Clone + Send + Sync + 'static {
    const TABLE: &str;
    /// The columns, without `mac`, which is always last.
    const COLUMNS: &[&str];
    /// `SELECT` of those columns and `mac`, up to where a `WHERE` would go.
    const SELECT: &str;
    /// How many of the first columns name the row in a message.
    const NAMED_BY: usize;
    /// Whether a change can widen or narrow what an open login may see.
    const AUTHORITY: bool;

    fn cells(&self) -> Vec<&dyn Column>;
    fn from_row(row: &Row<'_>) -> Option<Self>;
}

/// Declares a struct whose fields are the columns of a table.
#[macro_export]
macro_rules! record {
    (
        $(#[$meta:meta])*
        pub struct $name:ident in $table:literal, named by $named_by:literal, authority: $authority:literal {
            $($(#[$doc:meta])* pub $field:ident: $type:ty,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone)]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
        }

        impl $crate::Record for $name {
            const TABLE: &str = $table;
            const COLUMNS: &[&str] = &[$(stringify!($field)),*];
            const SELECT: &str = concat!("SELECT ", $(stringify!($field), ", ",)* "mac FROM ", $table);
            const NAMED_BY: usize = $named_by;
            const AUTHORITY: bool = $authority;

            fn cells(&self) -> Vec<&dyn $crate::Column> {
                vec![$(&self.$field),*]
            }

            fn from_row(row: &$crate::Row<'_>) -> Option<Self> {
                let mut cells = (0..).map(|index: usize| row.get_ref(index).ok());
                Some(Self { $($field: $crate::Column::from_cell(cells.next()??)?,)* })
            }
        }
    };
}

/// The result of a look-up, for callers that repair a damaged row and so must tell it from a
/// missing one.
#[derive(Clone)]
pub enum Stored<T> {
    Absent,
    Intact(T),
    Damaged(Error),
}

impl<T> Stored<T> {
    pub fn intact(self) -> Option<T> {
        if let Self::Intact(record) = self { Some(record) } else { None }
    }

    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }
}

/// The bytes that the MAC covers. A null is left out, name and all, so a migration can add a
/// nullable column to a sealed vault without a key to sign its rows again.
fn canonical<'a>(columns: &[&str], cells: impl Iterator<Item = ValueRef<'a>>) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(512);
    for (name, cell) in columns.iter().zip(cells) {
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

impl Db<'_> {
    /// Inserts the row, or replaces the one with its key.
    pub fn save<T: Record>(&self, record: &T) -> Result<()> {
        let (mut cells, mac) = (record.cells(), self.mac_of(record)?.tag());
        cells.push(&mac);
        let (columns, marks) = (T::COLUMNS.join(", "), "?, ".repeat(T::COLUMNS.len()));
        self.write::<T>(
            &format!("REPLACE INTO {} ({columns}, mac) VALUES ({marks}?)", T::TABLE),
            &cells,
        )
        .map(drop)
    }

    /// Deletes the rows that `clause` selects, damaged or not, and says whether there were any.
    pub fn delete<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<bool> {
        self.write::<T>(&format!("DELETE FROM {} {clause}", T::TABLE), params)
    }

    fn write<T: Record>(&self, sql: &str, params: SqlParams<'_>) -> Result<bool> {
        let changed = self.execute(sql, params)? > 0;
        self.authority_changed.update(|before| before || (changed && T::AUTHORITY));
        Ok(changed)
    }

    /// The first row that `clause` selects. The result is cached, so the clause must name no other
    /// table.
    pub fn look_up<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Stored<T>> {
        self.cached(T::TABLE, clause, params, || {
            let mut found = Stored::Absent;
            self.scan(&format!("{} {clause}", T::SELECT), params, |row| {
                found = self.checked(row)?;
                Ok(ControlFlow::Break(()))
            })?;
            Ok(found)
        })
    }

    /// The first row that `clause` selects; an error if it is damaged.
    pub fn find<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Option<T>> {
        match self.look_up(clause, params)? {
            Stored::Damaged(error) => Err(error),
            found => Ok(found.intact()),
        }
    }

    /// Visits the intact rows that `clause` selects. A damaged one is reported and left out.
    pub fn each<T: Record>(
        &self,
        clause: &str,
        params: SqlParams<'_>,
        mut visit: impl FnMut(T) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        self.scan(&format!("{} {clause}", T::SELECT), params, |row| {
            self.checked(row)?.intact().map_or(Ok(ControlFlow::Continue(())), &mut visit)
        })
    }

    /// The intact rows that `clause` selects.
    pub fn all<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Vec<T>> {
        let mut records = Vec::new();
        self.each(clause, params, |record| {
            records.push(record);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(records)
    }

    /// As [`Self::all`], but cached in the same way as [`Self::look_up`].
    pub fn cached_all<T: Record>(
        &self,
        clause: &str,
        params: SqlParams<'_>,
    ) -> Result<Vec<Arc<T>>> {
        self.cached(T::TABLE, clause, params, || {
            Ok(self.all(clause, params)?.into_iter().map(Arc::new).collect())
        })
    }

    /// Helps to repair a damaged row. It returns the row as it now reads, which nothing vouches
    /// for, and the first of its `variants` that the stored MAC does vouch for.
    pub fn examine_damaged<T: Record>(
        &self,
        clause: &str,
        params: SqlParams<'_>,
        variants: impl Fn(&T) -> Vec<T>,
    ) -> Result<(Option<T>, Option<T>)> {
        let (mut as_stored, mut original) = (None, None);
        self.scan(&format!("{} {clause}", T::SELECT), params, |row| {
            let stored_mac =
                row.get_ref(T::COLUMNS.len()).ok().and_then(|cell| cell.as_blob().ok());
            as_stored = T::from_row(row);
            for variant in as_stored.iter().flat_map(&variants) {
                if self.mac_of(&variant)?.matches(stored_mac.unwrap_or_default()) {
                    original = Some(variant);
                    break;
                }
            }
            Ok(ControlFlow::Break(()))
        })?;
        Ok((as_stored, original))
    }

    fn mac_of<T: Record>(&self, record: &T) -> Result<Mac> {
        let cells = record.cells();
        let outputs: Vec<_> = cells.iter().map(|cell| cell.to_cell()).collect();
        Ok(self
            .keys()?
            .row_mac(T::TABLE)
            .part(&canonical(T::COLUMNS, outputs.iter().map(value_of))))
    }

    fn checked<T: Record>(&self, row: &Row<'_>) -> Result<Stored<T>> {
        let cell = |index: usize| row.get_ref(index).unwrap_or(ValueRef::Null);
        let content = canonical(T::COLUMNS, (0..).map(cell));
        self.count_bytes_read(content.len());
        let mac = cell(T::COLUMNS.len()).as_blob().unwrap_or_default();
        let authentic = self.keys()?.row_mac(T::TABLE).part(&content).matches(mac);
        if let Some(record) = authentic.then(|| T::from_row(row)).flatten() {
            return Ok(Stored::Intact(record));
        }
        let key: Vec<_> = (0..T::NAMED_BY)
            .map(|index| format!("{:.256}", cell(index).as_str().unwrap_or("?")))
            .collect();
        Ok(Stored::Damaged(
            self.damaged(format!("the row `{}` of {}", key.join(" "), T::TABLE), &content),
        ))
    }
}
