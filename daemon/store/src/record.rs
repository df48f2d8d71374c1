//! Rows that carry a MAC. There is no way to read one without checking it, or to write one without
//! it.

use std::{ops::ControlFlow, sync::Arc};

use bursar_keys::Mac;
use bursar_shared::{Code, Error, Result};
use rusqlite::{Row, types::Value};

use crate::{
    column::{Column, SqlParams, value_of},
    db::Db,
    inventory::checks::Fault,
    inventory_entries::Tag,
    table::{RowName, Table, cell},
};

pub trait Record: Clone + Send + Sync + 'static {
    const TABLE: Table;
    /// Whether a change can widen or narrow what an open login may see.
    const AUTHORITY: bool;

    fn cells(&self) -> Vec<&dyn Column>;
    fn from_row(row: &Row<'_>) -> Option<Self>;

    /// The form that is stored, if that differs because some fields are encrypted.
    fn encrypted(&self, _: &Db) -> Result<Option<Self>> {
        Ok(None)
    }

    /// Undoes [`Self::encrypted`].
    fn decrypted(self, _: &Db) -> Option<Self> {
        Some(self)
    }
}

/// Declares a struct whose fields are the columns of a table. The first `named by` of them are its key.
///
/// The fields after `encrypts` are stored in the field `encrypted`, and their own columns hold
/// defaults. A row from before that has no `encrypted`, and is read from the columns.
#[macro_export]
macro_rules! record {
    (
        $(#[$meta:meta])*
        pub struct $name:ident in $table:literal, named by $named_by:literal, authority: $authority:literal
        $(, encrypts: ($($private:ident),+))? {
            $($(#[$doc:meta])* pub $field:ident: $type:ty,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone)]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
        }

        impl $crate::Record for $name {
            const TABLE: $crate::Table = $crate::Table {
                name: $table,
                columns: &[$(stringify!($field)),*],
                select: concat!("SELECT ", $(stringify!($field), ", ",)* "mac FROM ", $table),
                key_columns: $named_by,
            };
            const AUTHORITY: bool = $authority;

            fn cells(&self) -> Vec<&dyn $crate::Column> {
                vec![$(&self.$field),*]
            }

            fn from_row(row: &$crate::Row<'_>) -> Option<Self> {
                let mut cells = (0..).map(|index: usize| row.get_ref(index).ok());
                Some(Self { $($field: $crate::Column::from_cell(cells.next()??)?,)* })
            }

            $(
                fn encrypted(&self, db: &$crate::Db) -> bursar_shared::Result<Option<Self>> {
                    let encrypted = Some(db.encrypt_fields($table, &($(&self.$private,)+))?);
                    Ok(Some(Self { encrypted, $($private: Default::default(),)+ ..self.clone() }))
                }

                fn decrypted(mut self, db: &$crate::Db) -> Option<Self> {
                    let Some(encrypted) = self.encrypted.take() else { return Some(self) };
                    let ($($private,)+) = db.decrypt_fields($table, &encrypted)?;
                    Some(Self { $($private,)+ ..self })
                }
            )?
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

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Stored<U> {
        match self {
            Self::Absent => Stored::Absent,
            Self::Intact(record) => Stored::Intact(convert(record)),
            Self::Damaged(error) => Stored::Damaged(error),
        }
    }
}

impl<T> From<Stored<T>> for Result<Option<T>> {
    fn from(stored: Stored<T>) -> Self {
        match stored {
            Stored::Damaged(error) => Err(error),
            found => Ok(found.intact()),
        }
    }
}

fn name_of(table: &Table, cells: SqlParams<'_>) -> RowName {
    let key: Vec<_> = cells.iter().take(table.key_columns).map(|cell| cell.to_cell()).collect();
    table.name_of(key.iter().map(value_of))
}

impl Db<'_> {
    /// Inserts the row, or replaces the one with its key.
    pub fn save<T: Record>(&self, record: &T) -> Result<()> {
        let encrypted = record.encrypted(self)?;
        self.save_cells(&T::TABLE, &encrypted.as_ref().unwrap_or(record).cells())?;
        self.note_change::<T>(true);
        Ok(())
    }

    fn save_cells(&self, table: &Table, cells: SqlParams<'_>) -> Result<()> {
        let mac = self.mac_of(table, cells)?.tag();
        let (columns, marks) = (table.columns.join(", "), "?, ".repeat(table.columns.len()));
        self.execute(
            &format!("REPLACE INTO {} ({columns}, mac) VALUES ({marks}?)", table.name),
            &[cells, &[&mac]].concat(),
        )?;
        self.set_entry_in(table, &name_of(table, cells), Some(Tag::of(&mac)))
    }

    /// Changes one unencrypted column of an intact row, other than its key. It leaves the table's
    /// other indexes alone, and so writes far fewer pages than [`Self::save`].
    pub fn update<T: Record>(
        &self,
        key: SqlParams<'_>,
        column: &str,
        value: &dyn Column,
    ) -> Result<()> {
        let (table, mut stored) = (&T::TABLE, Vec::new());
        self.scan(&format!("{} {}", table.select, table.where_key()), key, |row| {
            if let Some((name, fault)) = self.fault_of(table, row)? {
                return Err(self.report_fault(&name, &fault));
            }
            stored.extend((0..table.columns.len()).map(|index| Value::from_cell(cell(row, index))));
            Ok(ControlFlow::Break(()))
        })?;
        let mut cells: Vec<_> = stored.iter().map(|cell| cell as &dyn Column).collect();
        let mut others = table.columns.iter().zip(&mut cells).skip(table.key_columns);
        let Some((_, changed)) = others.find(|(name, _)| **name == column) else {
            return Err(Code::Internal.error(format!("{} has no such row or column", table.name)));
        };
        *changed = value;
        self.note_change::<T>(true);
        // A logged change may be replayed on an older state of the row, so it must write all of it.
        if self.logs_changes() {
            return self.save_cells(table, &cells);
        }
        let mac = self.mac_of(table, &cells)?.tag();
        let sql = format!("UPDATE {} SET {column} = ?, mac = ? {}", table.name, table.where_key());
        self.execute(&sql, &[&[value, &mac], key].concat())?;
        self.set_entry_in(table, &name_of(table, key), Some(Tag::of(&mac)))
    }

    /// Deletes the rows that `clause` selects, damaged or not, and says whether there were any.
    pub fn delete<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<bool> {
        self.delete_from(&T::TABLE, clause, params).map(|any| self.note_change::<T>(any))
    }

    fn delete_from(&self, table: &Table, clause: &str, params: SqlParams<'_>) -> Result<bool> {
        let (rows, mut names) = (format!("FROM {} {clause}", table.name), Vec::new());
        self.scan(&format!("SELECT {} {rows}", table.key_list()), params, |row| {
            names.push(table.name_of((0..).map(|index| cell(row, index))));
            Ok(ControlFlow::Continue(()))
        })?;
        names.iter().try_for_each(|name| self.set_entry_in(table, name, None))?;
        Ok(!names.is_empty() && self.execute(&format!("DELETE {rows}"), params)? > 0)
    }

    /// As [`Self::delete`], but it also repairs a row that is missing, which counts as deleting it.
    pub fn delete_by_key<T: Record>(&self, key: SqlParams<'_>) -> Result<bool> {
        let name = name_of(&T::TABLE, key);
        let was_listed = !self.is_expected(&T::TABLE, &name, None)?;
        self.set_entry_in(&T::TABLE, &name, None)?;
        let was_stored = self.delete_from(&T::TABLE, &T::TABLE.where_key(), key)?;
        Ok(self.note_change::<T>(was_listed || was_stored))
    }

    fn note_change<T: Record>(&self, changed: bool) -> bool {
        self.authority_changed.update(|before| before || (changed && T::AUTHORITY));
        changed
    }

    fn set_entry_in(&self, table: &Table, name: &RowName, tag: Option<Tag>) -> Result<()> {
        match self.inventory.as_ref().is_some_and(|view| view.covers(table)) {
            true => self.set_entry(name, tag),
            false => Ok(()),
        }
    }

    /// The row with this key. One that was deleted outside the daemon is damaged, and not absent.
    /// Use this wherever the absence of a row would allow something.
    pub fn get<T: Record>(&self, key: SqlParams<'_>) -> Result<Stored<T>> {
        Ok(self.get_shared(key)?.map(Arc::unwrap_or_clone))
    }

    /// As [`Self::get`], without copying the row out of the cache.
    pub fn get_shared<T: Record>(&self, key: SqlParams<'_>) -> Result<Stored<Arc<T>>> {
        self.cached(T::TABLE.name, "", key, || {
            let (found, name) = (self.first(&T::TABLE.where_key(), key)?, name_of(&T::TABLE, key));
            if !found.is_absent() || self.is_expected(&T::TABLE, &name, None)? {
                return Ok(found);
            }
            let tag = self.entry(&name).unwrap_or(Tag(0));
            Ok(Stored::Damaged(self.report_fault(&name, &Fault::Missing(tag))))
        })
    }

    /// The first row that `clause` selects. The result is cached, so the clause must name no other
    /// table.
    pub fn look_up<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Stored<T>> {
        Ok(self.look_up_shared(clause, params)?.map(Arc::unwrap_or_clone))
    }

    /// As [`Self::look_up`], without copying the row out of the cache.
    pub fn look_up_shared<T: Record>(
        &self,
        clause: &str,
        params: SqlParams<'_>,
    ) -> Result<Stored<Arc<T>>> {
        self.cached(T::TABLE.name, clause, params, || self.first(clause, params))
    }

    fn first<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Stored<Arc<T>>> {
        let mut found = Stored::Absent;
        self.scan(&format!("{} {clause}", T::TABLE.select), params, |row| {
            found = self.checked(row)?.map(Arc::new);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(found)
    }

    /// The first row that `clause` selects; an error if it is damaged.
    pub fn find<T: Record>(&self, clause: &str, params: SqlParams<'_>) -> Result<Option<T>> {
        self.look_up(clause, params)?.into()
    }

    /// Visits the intact rows that `clause` selects. A damaged one is reported and left out.
    pub fn each<T: Record>(
        &self,
        clause: &str,
        params: SqlParams<'_>,
        mut visit: impl FnMut(T) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        self.scan(&format!("{} {clause}", T::TABLE.select), params, |row| {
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

    /// Helps to repair a damaged row. It returns the row as it now reads, which nothing vouches
    /// for, and the first of its `variants` that is the row as the daemon last wrote it.
    pub fn examine_damaged<T: Record>(
        &self,
        key: SqlParams<'_>,
        variants: impl Fn(&T) -> Vec<T>,
    ) -> Result<(Option<T>, Option<T>)> {
        let (table, mut as_stored) = (&T::TABLE, None);
        self.scan(&format!("{} {}", table.select, table.where_key()), key, |row| {
            as_stored = T::from_row(row);
            Ok(ControlFlow::Break(()))
        })?;
        let (last_written, mut original) = (self.entry(&name_of(table, key)).map(Tag::lost), None);
        for variant in as_stored.iter().flat_map(variants) {
            if Some(Tag::of(&self.mac_of(table, &variant.cells())?.tag()).lost()) == last_written {
                original = Some(variant);
            }
        }
        let [as_stored, original] = [as_stored, original].map(|row| row?.decrypted(self));
        Ok((as_stored, original))
    }

    fn mac_of(&self, table: &Table, cells: SqlParams<'_>) -> Result<Mac> {
        let outputs: Vec<_> = cells.iter().map(|cell| cell.to_cell()).collect();
        Ok(self.keys()?.row_mac(table.name).part(&table.canonical(outputs.iter().map(value_of))))
    }

    fn checked<T: Record>(&self, row: &Row<'_>) -> Result<Stored<T>> {
        let (name, fault) = match self.fault_of(&T::TABLE, row)? {
            Some(found) => found,
            None => match T::from_row(row).and_then(|record| record.decrypted(self)) {
                Some(record) => return Ok(Stored::Intact(record)),
                None => (
                    T::TABLE.name_of((0..).map(|index| cell(row, index))),
                    Fault::Edited(Vec::new()),
                ),
            },
        };
        Ok(Stored::Damaged(self.report_fault(&name, &fault)))
    }
}

#[cfg(test)]
mod tests {
    use bursar_keys::Keyring;
    use rusqlite::Connection;

    use super::*;

    record! {
        pub struct Pet in "pets", named by 1, authority: false {
            pub name: String,
            pub legs: u8,
            pub age: u8,
        }
    }

    #[test]
    fn an_update_keeps_a_row_intact_even_when_replayed_and_never_signs_an_edited_one() {
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch("CREATE TABLE pets (name PRIMARY KEY, legs, age, mac)").unwrap();
        let db = Db::new(&connection, Some(Keyring::generate().unwrap().into()));
        let save = |legs| db.save(&Pet { name: "cat".into(), legs, age: 1 }).unwrap();
        let read = || db.get::<Pet>(&[&"cat"]).unwrap().intact().map(|pet| (pet.legs, pet.age));
        let update = |name: &str, column| {
            db.update::<Pet>(&[&name], column, &2_u8).map_err(|error| error.code)
        };
        save(4);
        assert_eq!((update("cat", "age"), read()), (Ok(()), Some((4, 2))));
        assert_eq!([update("cat", "name"), update("eel", "age")], [Err(Code::Internal); 2]);

        db.log_changes();
        update("cat", "age").unwrap();
        let changes = db.take_changes();
        save(3);
        db.replay(&changes).unwrap();
        assert_eq!(read(), Some((4, 2)));

        connection.execute("UPDATE pets SET legs = 8", []).unwrap();
        assert_eq!((update("cat", "age"), read()), (Err(Code::Tampered), None));
    }
}
