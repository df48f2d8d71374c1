//! The inventory in memory, which the writer changes and every reader consults.

use std::{
    collections::{BTreeMap, HashSet},
    ops::Bound,
    sync::{Arc, Weak},
};

use bursar_keys::Keyring;
use bursar_shared::{Result, refusals};
use parking_lot::Mutex;

use crate::table::{RowName, Table};

/// The first 63 bits of a row's MAC. The last bit is set once the row has been found lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tag(pub i64);

impl Tag {
    pub fn of(mac: &[u8]) -> Self {
        Self(mac.first_chunk().map_or(0, |start| i64::from_be_bytes(*start)) & !1)
    }

    /// No copy of a lost row is accepted again, not even the newest.
    pub fn lost(self) -> Self {
        Self(self.0 | 1)
    }

    pub fn is_lost(self) -> bool {
        self.0 & 1 == 1
    }
}

/// A multiset hash (MSet-XOR-Hash, Clarke and others, 2003), which one change updates in constant
/// time. The sum stays in memory, because a series of sums would let an attacker solve for a collision.
#[derive(Clone, Copy, Default)]
struct SetHash {
    sum: [u8; 32],
    digest: [u8; 32],
}

impl SetHash {
    fn toggle(&mut self, keys: &Keyring, name: &RowName, tag: Tag) {
        let term = keys.row_mac("inventory entry").part(name.as_bytes()).part(&tag.0.to_be_bytes());
        self.sum.iter_mut().zip(term.tag()).for_each(|(sum, byte)| *sum ^= byte);
    }

    fn finish(&mut self, keys: &Keyring) {
        self.digest = keys.row_mac("inventory").part(&self.sum).tag();
    }
}

/// A row with the entry that it had before a change.
type Earlier = (RowName, Option<Tag>);

#[derive(Default)]
struct State {
    /// `None` while the vault is sealed.
    entries: Option<BTreeMap<RowName, Tag>>,
    hash: SetHash,
    /// What undoes each change of the open transaction.
    journal: Vec<(Earlier, SetHash)>,
    snapshots: Vec<Weak<Mutex<HashSet<Earlier>>>>,
    /// The tables that have been checked in full since anything else could last have written.
    checked_tables: HashSet<&'static str>,
}

pub struct Inventory {
    pub(crate) tables: &'static [Table],
    state: Mutex<State>,
}

/// The inventory as one transaction sees it.
#[derive(Clone)]
pub struct InventoryView<'a> {
    pub(crate) inventory: &'a Inventory,
    /// For a snapshot, the entries that have been replaced since it began. It may still see those.
    replaced: Option<Arc<Mutex<HashSet<Earlier>>>>,
}

impl Inventory {
    pub fn new(tables: &'static [Table]) -> Self {
        Self { tables, state: Mutex::default() }
    }

    pub fn for_writer(&self) -> InventoryView<'_> {
        InventoryView { inventory: self, replaced: None }
    }

    /// Call this before the snapshot's transaction begins.
    pub fn for_snapshot(&self) -> InventoryView<'_> {
        let mut state = self.state.lock();
        let uncommitted = state.journal.iter().map(|(earlier, _)| earlier.clone());
        let replaced = Arc::new(Mutex::new(uncommitted.collect()));
        state.snapshots.retain(|snapshot| snapshot.strong_count() > 0);
        state.snapshots.push(Arc::downgrade(&replaced));
        InventoryView { inventory: self, replaced: Some(replaced) }
    }

    pub(crate) fn open(&self, keys: &Keyring, entries: BTreeMap<RowName, Tag>) {
        let mut hash = SetHash::default();
        entries.iter().for_each(|(name, tag)| hash.toggle(keys, name, *tag));
        hash.finish(keys);
        let mut state = self.state.lock();
        (state.entries, state.hash, state.journal) = (Some(entries), hash, Vec::new());
        state.checked_tables.clear();
    }

    /// Call this when another process has written to the database.
    pub fn suspect_tables(&self) {
        self.state.lock().checked_tables.clear();
    }

    /// Returns whether the table was under suspicion.
    pub(crate) fn note_checked(&self, table: &Table) -> bool {
        self.state.lock().checked_tables.insert(table.name)
    }

    pub fn close(&self) {
        let mut state = self.state.lock();
        (state.entries, state.hash, state.journal) = Default::default();
    }

    /// `None` while the vault is sealed.
    pub(crate) fn digest(&self) -> Option<[u8; 32]> {
        let state = self.state.lock();
        state.entries.as_ref().map(|_| state.hash.digest)
    }

    pub(crate) fn get(&self, name: &RowName) -> Option<Tag> {
        self.state.lock().entries.as_ref()?.get(name).copied()
    }

    /// Up to `most` entries whose names follow `after`.
    pub(crate) fn after(&self, after: &RowName, most: usize) -> Vec<(RowName, Tag)> {
        let state = self.state.lock();
        let later = state.entries.iter().flat_map(|entries| {
            entries.range((Bound::Excluded(after), Bound::Unbounded)).take(most)
        });
        later.map(|(name, tag)| (name.clone(), *tag)).collect()
    }

    pub(crate) fn set(&self, keys: &Keyring, name: &RowName, tag: Option<Tag>) {
        let State { entries: Some(entries), hash, journal, snapshots, .. } =
            &mut *self.state.lock()
        else {
            return;
        };
        let earlier = (name.clone(), replace(entries, name.clone(), tag));
        for snapshot in snapshots.iter().filter_map(Weak::upgrade) {
            snapshot.lock().insert(earlier.clone());
        }
        let before = *hash;
        earlier.1.into_iter().chain(tag).for_each(|tag| hash.toggle(keys, name, tag));
        hash.finish(keys);
        journal.push((earlier, before));
    }

    /// How many changes the open transaction has made.
    pub(crate) fn changes(&self) -> usize {
        self.state.lock().journal.len()
    }

    /// Undoes all but the first `kept` changes of the open transaction.
    pub fn roll_back_to(&self, kept: usize) {
        let State { entries: Some(entries), hash, journal, checked_tables, .. } =
            &mut *self.state.lock()
        else {
            return;
        };
        for ((name, tag), before) in journal.drain(kept.min(journal.len())..).rev() {
            if replace(entries, name, tag).is_some_and(Tag::is_lost) {
                checked_tables.clear();
            }
            *hash = before;
        }
    }

    pub fn committed(&self) {
        self.state.lock().journal = Vec::new();
    }
}

fn replace(entries: &mut BTreeMap<RowName, Tag>, name: RowName, tag: Option<Tag>) -> Option<Tag> {
    match tag {
        Some(tag) => entries.insert(name, tag),
        None => entries.remove(&name),
    }
}

impl InventoryView<'_> {
    pub(crate) fn covers(&self, table: &Table) -> bool {
        self.inventory.tables.iter().any(|listed| listed.name == table.name)
    }

    /// Whether this transaction may find the row with this tag, or for `None` find no such row.
    pub(crate) fn expects(&self, name: &RowName, found: Option<Tag>) -> Result<bool> {
        let state = self.inventory.state.lock();
        let entries = state.entries.as_ref().ok_or_else(refusals::sealed)?;
        let was_current =
            |replaced: &Arc<Mutex<HashSet<_>>>| replaced.lock().contains(&(name.clone(), found));
        Ok(entries.get(name).copied() == found || self.replaced.as_ref().is_some_and(was_current))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(key: &str) -> RowName {
        RowName::new("pets", [key])
    }

    fn opened(keys: &Keyring, entries: &[(&str, i64)]) -> Inventory {
        let inventory = Inventory::new(&[]);
        inventory.open(keys, entries.iter().map(|(key, tag)| (name(key), Tag(*tag))).collect());
        inventory
    }

    #[test]
    fn the_digest_depends_on_the_entries_and_not_on_how_they_came_about() {
        let keys = Keyring::generate().unwrap();
        let (inventory, digest) =
            (opened(&keys, &[("cat", 2), ("hen", 4)]), |entries| opened(&keys, entries).digest());
        inventory.set(&keys, &name("cat"), Some(Tag(6)));
        inventory.set(&keys, &name("hen"), None);
        inventory.set(&keys, &name("eel"), Some(Tag(4)));
        assert_eq!(inventory.digest(), digest(&[("cat", 6), ("eel", 4)]));
        assert_ne!(inventory.digest(), digest(&[("cat", 4), ("eel", 6)]));
        inventory.roll_back_to(1);
        assert_eq!(inventory.digest(), digest(&[("cat", 6), ("hen", 4)]));
        assert_eq!(inventory.get(&name("eel")), None);
    }

    #[test]
    fn a_snapshot_accepts_only_what_was_current_during_its_life() {
        let keys = Keyring::generate().unwrap();
        let inventory = opened(&keys, &[("cat", 2)]);
        let accepted = |view: &InventoryView| {
            [2, 4, 6, 8].map(|tag| view.expects(&name("cat"), Some(Tag(tag))).unwrap())
        };
        inventory.set(&keys, &name("cat"), Some(Tag(4)));
        inventory.committed();
        inventory.set(&keys, &name("cat"), Some(Tag(6)));
        let snapshot = inventory.for_snapshot();
        inventory.committed();
        inventory.set(&keys, &name("cat"), Some(Tag(8)));
        inventory.committed();
        assert_eq!(accepted(&snapshot), [false, true, true, true]);
        assert_eq!(accepted(&inventory.for_snapshot()), [false, false, false, true]);
        assert!(!snapshot.expects(&name("cat"), None).unwrap());
    }
}
