//! The inventory's table: loading it at an unseal, and building it for a vault that has none.

use std::{collections::BTreeMap, ops::ControlFlow};

use bursar_shared::Result;

use crate::{
    db::Db,
    inventory_entries::Tag,
    table::{RowName, cell},
};

impl Db<'_> {
    /// Loads the stored inventory, and returns whether it has this digest.
    pub(crate) fn load_inventory(&self, digest: &[u8; 32]) -> Result<bool> {
        let Some(view) = &self.inventory else { return Ok(false) };
        let stored: Vec<(String, i64)> = self.rows("SELECT name, tag FROM row_inventory", &[])?;
        let entries = stored.into_iter().map(|(name, tag)| (RowName(name.into()), Tag(tag)));
        view.inventory.open(self.keys()?, entries.collect());
        Ok(view.inventory.digest().as_ref() == Some(digest))
    }

    /// Makes the rows that are on the disk now the current ones.
    pub(crate) fn rebuild_inventory(&self) -> Result<()> {
        let Some(view) = &self.inventory else { return Ok(()) };
        let mut entries = BTreeMap::new();
        for table in view.inventory.tables {
            self.scan(table.select, &[], |row| {
                let name = table.name_of((0..).map(|index| cell(row, index)));
                entries.insert(name, Tag::of(table.stored_mac(row)));
                Ok(ControlFlow::Continue(()))
            })?;
        }
        self.execute("DELETE FROM row_inventory", &[])?;
        entries.iter().try_for_each(|(name, tag)| self.store_entry(name, Some(*tag)))?;
        view.inventory.open(self.keys()?, entries);
        Ok(())
    }
}
