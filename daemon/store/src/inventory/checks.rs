//! Compares rows with their MACs and with the inventory.

use std::ops::ControlFlow;

use bursar_shared::{Error, Result};
use rusqlite::Row;

use crate::{
    column::Column,
    db::Db,
    inventory_entries::Tag,
    table::{RowName, Table, cell},
};

/// Beyond this many damaged rows in one check, they share one alarm.
const NAMED_ROWS: usize = 5;

/// What is wrong with a row.
pub enum Fault {
    /// It holds the row's content.
    Edited(Vec<u8>),
    /// The daemon wrote it, and has since replaced or deleted it.
    Outdated(Tag),
    /// It holds the tag that the row had.
    Missing(Tag),
}

/// Where the next check of the inventory begins.
#[derive(Clone, Default)]
pub struct CheckCursor(RowName);

impl Db<'_> {
    pub(crate) fn fault_of(
        &self,
        table: &Table,
        row: &Row<'_>,
    ) -> Result<Option<(RowName, Fault)>> {
        let cells = || (0..).map(|index| cell(row, index));
        let (content, mac) = (table.canonical(cells()), table.stored_mac(row));
        self.count_bytes_read(content.len());
        let name = table.name_of(cells());
        if !self.keys()?.row_mac(table.name).part(&content).matches(mac) {
            return Ok(Some((name, Fault::Edited(content))));
        }
        let is_current = self.is_expected(table, &name, Some(Tag::of(mac)))?;
        Ok((!is_current).then_some((name, Fault::Outdated(Tag::of(mac)))))
    }

    pub(crate) fn is_expected(
        &self,
        table: &Table,
        name: &RowName,
        found: Option<Tag>,
    ) -> Result<bool> {
        match self.inventory.as_ref().filter(|view| view.covers(table)) {
            Some(view) => view.expects(name, found),
            None => Ok(true),
        }
    }

    /// Records the damage, and returns the error that refuses the row.
    pub(crate) fn report_fault(&self, name: &RowName, fault: &Fault) -> Error {
        let (how, tag) = match fault {
            Fault::Edited(content) => return self.damaged(name.to_string(), content),
            Fault::Outdated(tag) => ("was put back from an older copy", tag),
            Fault::Missing(tag) => ("was deleted", tag),
        };
        self.report(&name.to_string(), how, &tag.lost().0.to_be_bytes())
    }

    /// Checks the next `most` rows of the inventory, and starts again after the last.
    pub fn check_next_rows(&self, cursor: &CheckCursor, most: usize) -> Result<CheckCursor> {
        let entries = self.entries_after(&cursor.0, most);
        let last = entries.last().filter(|_| entries.len() == most).map(|(name, _)| name.clone());
        self.check(entries, |fault| !matches!(fault, Fault::Edited(_)))?;
        Ok(CheckCursor(last.unwrap_or_default()))
    }

    /// Checks all of a table's rows, if the vault was unsealed or another process wrote since the
    /// last time, and returns whether it did. A row that fails stays refused even if it is put right.
    ///
    /// Call it before a search whose result must be complete. A row could otherwise be hidden from
    /// a revocation of many, and be put back afterwards.
    pub fn check_table_if_suspect(&self, table: &Table) -> Result<bool> {
        if !self.inventory.as_ref().is_some_and(|view| view.inventory.note_checked(table)) {
            return Ok(false);
        }
        self.check(self.entries_of(table), |_| true).map(|()| true)
    }

    /// Takes a table's missing rows out of the inventory, and raises no alarm.
    pub fn forget_missing(&self, table: &Table) -> Result<()> {
        for (name, tag) in self.entries_of(table) {
            if matches!(self.probe(table, &name, tag)?, Some(Fault::Missing(_))) {
                self.set_entry(&name, None)?;
            }
        }
        Ok(())
    }

    fn entries_after(&self, after: &RowName, most: usize) -> Vec<(RowName, Tag)> {
        self.inventory.iter().flat_map(|view| view.inventory.after(after, most)).collect()
    }

    fn entries_of(&self, table: &Table) -> Vec<(RowName, Tag)> {
        const STEP: usize = 1_000;
        let (mut entries, mut after) = (Vec::new(), RowName::new(table.name, []));
        loop {
            let next = self.entries_after(&after, STEP).into_iter();
            let known = entries.len();
            entries.extend(next.take_while(|(name, _)| name.table() == table.name));
            match entries.get(known + STEP - 1) {
                Some((last, _)) => after = last.clone(),
                None => return entries,
            }
        }
    }

    fn check(&self, entries: Vec<(RowName, Tag)>, is_lost: impl Fn(&Fault) -> bool) -> Result<()> {
        let tables = self.inventory.as_ref().map_or(&[][..], |view| view.inventory.tables);
        let mut faults = Vec::new();
        for (name, tag) in entries.into_iter().filter(|(_, tag)| !tag.is_lost()) {
            let Some(table) = tables.iter().find(|table| table.name == name.table()) else {
                continue;
            };
            if let Some(fault) = self.probe(table, &name, tag)? {
                if is_lost(&fault) {
                    self.set_entry(&name, Some(tag.lost()))?;
                }
                faults.push((name, fault));
            }
        }
        for of_table in faults.chunk_by(|(one, _), (other, _)| one.table() == other.table()) {
            for (name, fault) in of_table.iter().take(NAMED_ROWS) {
                self.report_fault(name, fault);
            }
            if let Some((name, _)) = of_table.get(NAMED_ROWS) {
                self.damaged(format!("more than {NAMED_ROWS} rows of {}: each", name.table()), &[]);
            }
        }
        Ok(())
    }

    fn probe(&self, table: &Table, name: &RowName, tag: Tag) -> Result<Option<Fault>> {
        let key: Vec<_> = name.key().collect();
        let key: Vec<_> = key.iter().map(|part| part as &dyn Column).collect();
        let mut found = Some(Fault::Missing(tag));
        self.scan(&format!("{} {}", table.select, table.where_key()), &key, |row| {
            found = self.fault_of(table, row)?.map(|(_, fault)| fault);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(found)
    }
}
