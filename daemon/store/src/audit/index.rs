//! The search index. Rows are indexed a whole block at a time, so an append costs no index write,
//! and any combination of filters is an intersection of short lists.

use std::{
    collections::BTreeMap,
    ops::{ControlFlow, RangeInclusive},
};

use bursar_keys::{Keyring, Mac};
use bursar_shared::{Result, time::Time};
use sha2::{Digest, Sha256};

use crate::db::Db;

pub const BLOCK_ROWS: u64 = 8_192;

/// One bit for each row of a block.
type Bitmap = [u8; BLOCK_ROWS as usize / 8];

/// What a row can be searched by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Field {
    Namespace,
    Actor,
    Action,
    Outcome,
    Path,
}

const FIELDS: [Field; 5] =
    [Field::Namespace, Field::Actor, Field::Action, Field::Outcome, Field::Path];

pub fn term(field: Field, value: &str) -> String {
    format!("{}{value}", field as u8)
}

/// Indexes the next block that is complete, if there is one. Returns the block to look at next
/// time.
pub fn catch_up(db: &Db, keys: &Keyring, from_block: u64, head: u64) -> Result<u64> {
    let filling = (head + 1) / BLOCK_ROWS;
    if from_block >= filling {
        return Ok(from_block);
    }
    let sql = "SELECT min(seq) FROM audit_log
               WHERE seq >= max(?1, (SELECT coalesce(max(block) + 1, 0) FROM audit_blocks WHERE block < ?2)) * ?3";
    let first: Option<(u64,)> = db.row(sql, &[&from_block, &filling, &BLOCK_ROWS])?;
    match first.map(|(seq,)| seq / BLOCK_ROWS).filter(|block| *block < filling) {
        Some(block) => build(db, keys, block).map(|()| block + 1),
        None => Ok(filling),
    }
}

fn build(db: &Db, keys: &Keyring, block: u64) -> Result<()> {
    // For each field, the offsets of the rows that have each value.
    let mut postings = FIELDS.map(|_| BTreeMap::<String, Vec<u8>>::new());
    let (mut earliest, mut latest) = (i64::MAX, i64::MIN);
    let sql = "SELECT seq % ?2, time, namespace, actor, action, outcome, paths FROM audit_log
               WHERE seq >= ?1 * ?2 AND seq < (?1 + 1) * ?2";
    db.scan(sql, &[&block, &BLOCK_ROWS], |row| {
        let text = |index: usize| {
            row.get_ref(index).ok().and_then(|cell| cell.as_str().ok()).unwrap_or_default()
        };
        let (offset, time): (u16, i64) =
            (row.get(0).unwrap_or_default(), row.get(1).unwrap_or_default());
        (earliest, latest) = (earliest.min(time), latest.max(time));
        let fields = FIELDS.into_iter().zip((2..6).map(text));
        for (field, value) in
            fields.chain(text(6).split_whitespace().map(|path| (Field::Path, path)))
        {
            let values = &mut postings[field as usize];
            match values.get_mut(value) {
                Some(offsets) => offsets.extend(offset.to_be_bytes()),
                None => drop(values.insert(value.into(), offset.to_be_bytes().into())),
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let terms = FIELDS.into_iter().zip(postings).flat_map(|(field, values)| {
        values.into_iter().map(move |(value, offsets)| (term(field, &value), offsets))
    });
    for (term, mut offsets) in terms {
        if offsets.len() >= size_of::<Bitmap>() {
            let mut bitmap = [0; _];
            mark_listed(&mut bitmap, &offsets);
            offsets = bitmap.into();
        }
        db.execute("REPLACE INTO audit_terms VALUES (?, ?, ?)", &[&block, &term, &offsets])?;
    }
    let mac = block_mac(db, keys, [block.cast_signed(), earliest, latest])?.tag();
    db.execute("REPLACE INTO audit_blocks VALUES (?, ?, ?, ?)", &[&block, &earliest, &latest, &mac])
        .map(drop)
}

fn mark_listed(bitmap: &mut Bitmap, offsets: &[u8]) {
    for offset in offsets.as_chunks().0 {
        let offset = usize::from(u16::from_be_bytes(*offset)) % BLOCK_ROWS as usize;
        bitmap[offset / 8] |= 1 << (offset % 8);
    }
}

/// A term's rows are stored as a list, or as a bitmap where the list would be no shorter.
fn mark_stored(bitmap: &mut Bitmap, stored: &[u8]) {
    if stored.len() == bitmap.len() {
        bitmap.iter_mut().zip(stored).for_each(|(byte, stored)| *byte |= stored);
    } else {
        mark_listed(bitmap, stored);
    }
}

/// The MAC over a block's number, its time span and its terms as they are stored.
fn block_mac(db: &Db, keys: &Keyring, numbers: [i64; 3]) -> Result<Mac> {
    let mut terms = Sha256::new();
    let sql = "SELECT term, offsets FROM audit_terms WHERE block = ? ORDER BY term";
    db.scan(sql, &[&numbers[0]], |row| {
        for index in 0..2 {
            let cell =
                row.get_ref(index).ok().and_then(|cell| cell.as_bytes().ok()).unwrap_or_default();
            terms.update((cell.len() as u64).to_be_bytes());
            terms.update(cell);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let numbers = numbers.map(i64::to_be_bytes);
    Ok(keys.audit_mac("index").part(numbers.as_flattened()).part(&terms.finalize()))
}

/// The index blocks for these rows that fail their MAC. The chain cannot reveal such an edit, yet
/// it would hide rows from every search.
pub fn edited(db: &Db, seqs: RangeInclusive<u64>) -> Result<Vec<i64>> {
    let blocks: Vec<(i64, i64, i64, Vec<u8>)> = db.rows(
        "SELECT block, earliest, latest, mac FROM audit_blocks WHERE block BETWEEN ?1 / ?3 AND ?2 / ?3",
        &[seqs.start(), seqs.end(), &BLOCK_ROWS],
    )?;
    let mut found = Vec::new();
    for (block, earliest, latest, mac) in blocks {
        if !block_mac(db, db.keys()?, [block, earliest, latest])?.matches(&mac) {
            found.push(block);
        }
    }
    Ok(found)
}

/// Reports an edited block and drops it, so that searches scan its rows instead.
pub fn discard(db: &Db, block: i64, found_at: Time) -> Result<()> {
    db.execute("DELETE FROM audit_terms WHERE block = ?", &[&block])?;
    if db.execute("DELETE FROM audit_blocks WHERE block = ?", &[&block])? > 0 {
        let what = format!("block {block} of the audit log's search index");
        db.damaged(what, &found_at.millis().to_be_bytes());
    }
    Ok(())
}

/// Drops the blocks that pruning these rows has emptied. An edited block is reported before it is
/// dropped.
pub fn prune(db: &Db, after: u64, through: u64, now: Time) -> Result<()> {
    for block in (after + 1) / BLOCK_ROWS..(through + 1) / BLOCK_ROWS {
        let first = block * BLOCK_ROWS;
        edited(db, first..=first)?.into_iter().try_for_each(|block| discard(db, block, now))?;
        db.execute("DELETE FROM audit_terms WHERE block = ?", &[&block])?;
        db.execute("DELETE FROM audit_blocks WHERE block = ?", &[&block])?;
    }
    Ok(())
}

/// The rows of a block that may match, newest first; `None` if the whole block must be scanned.
/// A row must have one term from each of the `wanted` lists.
pub fn candidates(
    db: &Db,
    block: u64,
    wanted: &[Vec<String>],
    since: Time,
    until: Time,
) -> Result<Option<Vec<u64>>> {
    let span: Option<(Time, Time)> =
        db.row("SELECT earliest, latest FROM audit_blocks WHERE block = ?", &[&block])?;
    let Some((earliest, latest)) = span else { return Ok(None) };
    if latest < since || earliest > until {
        return Ok(Some(Vec::new()));
    }
    let mut matching: Bitmap = [u8::MAX; _];
    for alternatives in wanted {
        let mut any = [0; _];
        for term in alternatives {
            let posting: Option<(Vec<u8>,)> = db.row(
                "SELECT offsets FROM audit_terms WHERE block = ? AND term = ?",
                &[&block, term],
            )?;
            mark_stored(&mut any, &posting.unwrap_or_default().0);
        }
        matching.iter_mut().zip(any).for_each(|(kept, byte)| *kept &= byte);
        if matching == [0; size_of::<Bitmap>()] {
            return Ok(Some(Vec::new()));
        }
    }
    // Where many rows match, a scan fills the page sooner than a look-up for each.
    if matching.iter().map(|byte| u64::from(byte.count_ones())).sum::<u64>() > BLOCK_ROWS / 8 {
        return Ok(None);
    }
    let bytes = (0..BLOCK_ROWS / 8).rev().map(|index| (index, matching[index as usize]));
    let offsets = bytes.filter(|(_, byte)| *byte != 0).flat_map(|(index, byte)| {
        (0..8).rev().filter(move |bit| byte >> bit & 1 == 1).map(move |bit| index * 8 + bit)
    });
    Ok(Some(offsets.map(|offset| block * BLOCK_ROWS + offset).collect()))
}

#[cfg(test)]
mod tests {
    use rusqlite::Connection;

    use super::*;

    #[test]
    fn a_list_and_a_bitmap_propose_the_same_rows_at_each_size() {
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch(include_str!("../../../../migrations/0001_vault.sql")).unwrap();
        let db = Db::new(&connection, None);
        let counts = [1, 511, 512, 513, 1_024];
        let seqs =
            |offset: u64, count: u64| (0..count).map(move |row| BLOCK_ROWS + 7 * row + offset);
        for (offset, count) in (0..).zip(counts) {
            let sql = "INSERT INTO audit_log VALUES (?, 0, 1, 0, '', ?, '', '', '', '', '', '', 0, x'', NULL)";
            seqs(offset, count)
                .for_each(|seq| _ = db.execute(sql, &[&seq, &count.to_string()]).unwrap());
        }
        build(&db, &Keyring::generate().unwrap(), 1).unwrap();
        for (offset, count) in (0..).zip(counts) {
            let wanted =
                [vec![term(Field::Actor, &count.to_string())], vec![term(Field::Action, "")]];
            let found = candidates(&db, 1, &wanted, Time::default(), Time::default()).unwrap();
            assert_eq!(found, Some(seqs(offset, count).rev().collect()), "{count}");
        }
    }
}
