//! Appending to the chain, and authenticating at unseal the rows that were written while sealed.

use std::{ops::ControlFlow, sync::Arc};

use bursar_keys::Keyring;
use bursar_shared::{
    Result,
    chain::{GENESIS, Hash, Link},
    checkpoint::Checkpoint,
    refusals,
    time::Time,
};

use subtle::ConstantTimeEq;

use super::{
    index, rows,
    tail::{ChainPosition, Tail, sign_checkpoint, stored_checkpoint},
};
use crate::{column::SqlParams, db::Db, header::Header};

/// No real log comes near this seq. A row planted beyond it is ignored when the head is found, so
/// it cannot use up the seqs.
const SEQ_CEILING: u64 = 1 << 53;
/// How much of an HMAC a row keeps: 128 bits.
const MAC_BYTES: usize = 16;

/// Stands in the tail record in place of the inventory's digest, until the rows have been accepted.
const IN_DOUBT: [u8; 32] = [0; 32];

/// What an unseal found when it compared the inventory of rows with the tail record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InventoryAtUnseal {
    Intact,
    /// The vault comes from a release that kept none, so it has been made.
    Created,
    /// The tail record does not vouch for it. Any row may be old or missing.
    Refuted,
    /// An earlier unseal found that.
    StillInDoubt,
}

#[derive(Clone)]
pub struct Chain {
    /// The current tail, in memory. While the vault is sealed, the stored record lags behind it.
    pub tail: Tail,
    /// The tail as it was last stored.
    stored: Tail,
    indexed_below: u64,
    /// The newest checkpoint. One that an earlier process signed is loaded only once an unseal has
    /// verified it.
    checkpoint: Option<Arc<Checkpoint>>,
    keys: Option<Arc<Keyring>>,
}

pub fn row_mac(keys: &Keyring, hash: &Hash) -> [u8; MAC_BYTES] {
    let mut mac = [0; MAC_BYTES];
    mac.copy_from_slice(&keys.audit_mac("row").part(hash).tag()[..MAC_BYTES]);
    mac
}

fn inventory_digest(db: &Db) -> Option<[u8; 32]> {
    db.inventory.as_ref()?.inventory.digest()
}

impl Chain {
    /// Finds the position at which to continue the chain. Nothing can be authenticated yet;
    /// [`Self::open`] does that.
    pub fn load(db: &Db) -> Result<Self> {
        let stored = Tail::read(db)?
            .map(|(tail, _)| tail)
            .filter(|tail| tail.head.seq < SEQ_CEILING)
            .unwrap_or_default();
        let last: Option<(u64, Vec<u8>)> = db.row(
            "SELECT seq, hash FROM audit_log WHERE seq < ? ORDER BY seq DESC LIMIT 1",
            &[&SEQ_CEILING],
        )?;
        // If the log was truncated, continue from the tail record, so that verification still finds
        // the gap.
        let head = last.filter(|(seq, _)| *seq > stored.head.seq);
        let head = head.map_or(stored.head, |(seq, hash)| ChainPosition {
            seq,
            hash: hash.try_into().unwrap_or(GENESIS),
        });
        Ok(Self {
            tail: Tail { head, ..stored },
            stored,
            indexed_below: 0,
            checkpoint: None,
            keys: None,
        })
    }

    /// Gives a new vault its inventory and its tail record, so that from now on a missing one is
    /// damage.
    pub fn start(&mut self, db: &Db, header: &Header) -> Result<()> {
        db.rebuild_inventory()?;
        header.list_in_inventory(db)?;
        self.stored = Tail { inventory: inventory_digest(db), ..Tail::default() };
        self.stored.write(db, db.keys()?)
    }

    /// Whether rows may have been put back or deleted, with no way to tell which.
    pub fn doubts_rows(&self) -> bool {
        self.is_open() && self.tail.inventory == Some(IN_DOUBT)
    }

    pub fn doubt_rows(&mut self) {
        self.tail.inventory = Some(IN_DOUBT);
    }

    /// Ends the doubt. The commit binds the rows as they are to the tail record.
    pub fn accept_rows(&mut self) {
        self.tail.inventory = None;
    }

    pub fn is_open(&self) -> bool {
        self.keys.is_some()
    }

    pub fn tail(&self) -> Tail {
        self.tail
    }

    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_deref()
    }

    /// Signs the chain's two ends. The anchors see the checkpoint only once it has been committed.
    pub fn sign(&mut self, db: &Db, now: Time) -> Result<Checkpoint> {
        let keys = self.keys.as_deref().ok_or_else(refusals::sealed)?;
        let checkpoint = sign_checkpoint(db, keys, self.tail, now)?;
        self.checkpoint = Some(Arc::new(checkpoint.clone()));
        Ok(checkpoint)
    }

    pub fn next_seq(&self) -> u64 {
        self.tail.head.seq + 1
    }

    pub fn append(&mut self, db: &Db, mut link: Link<'_>, caller: u64) -> Result<u64> {
        let sql = "INSERT INTO audit_log VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (seq) DO NOTHING";
        loop {
            let hash = link.hash_after(&self.tail.head.hash);
            let mac = self.keys.as_ref().map(|keys| row_mac(keys, &hash));
            let Link { seq, time_millis, count, sealed, namespace, actor, action, outcome, .. } =
                &link;
            let Link { paths, detail, reason, request_id, .. } = &link;
            let cells: SqlParams = &[
                seq,
                time_millis,
                count,
                sealed,
                namespace,
                actor,
                action,
                outcome,
                paths,
                detail,
                reason,
                request_id,
                &caller,
                &hash,
                &mac,
            ];
            if db.execute(sql, cells)? == 1 {
                self.tail.head = ChainPosition { seq: link.seq, hash };
                return Ok(link.seq);
            }
            // Someone planted a row at this seq. It stays as evidence, and the log continues after
            // it.
            link.seq += 1;
        }
    }

    /// At unseal: checks the tail record, authenticates the rows written while sealed, and loads the
    /// inventory.
    pub fn open(&mut self, db: &Db, keys: Arc<Keyring>) -> Result<InventoryAtUnseal> {
        if self.checkpoint.is_none() {
            self.checkpoint = stored_checkpoint(db, &keys)?.map(Arc::new);
        }
        let authentic = Tail::read_authentic(db, &keys)?;
        let found = match authentic {
            Some(stored) if !self.is_superseded(db, &keys, stored)? => match stored.inventory {
                None => InventoryAtUnseal::Created,
                Some(IN_DOUBT) => InventoryAtUnseal::StillInDoubt,
                Some(digest) if db.load_inventory(&digest)? => InventoryAtUnseal::Intact,
                Some(_) => InventoryAtUnseal::Refuted,
            },
            _ => InventoryAtUnseal::Refuted,
        };
        if found != InventoryAtUnseal::Intact {
            db.rebuild_inventory()?;
        }
        match authentic {
            Some(stored) => {
                self.tail = Tail { head: self.tail.head, ..stored };
                self.adopt_sealed_rows(db, &keys, stored.head)?;
            }
            None => {
                let last: Option<(u64,)> = db.row(
                    "SELECT seq FROM audit_log WHERE mac NOT NULL AND seq < ? ORDER BY seq DESC LIMIT 1",
                    &[&SEQ_CEILING],
                )?;
                self.tail.broken_at = Some(last.map_or(1, |(seq,)| seq + 1));
                // The base moves only after a checkpoint is signed, so taking it from there still
                // reveals rows cut from the start.
                self.tail.base = self.checkpoint().map_or_else(ChainPosition::default, |signed| {
                    ChainPosition { seq: signed.base_seq, hash: signed.base_hash.0 }
                });
            }
        }
        if found == InventoryAtUnseal::Refuted {
            self.doubt_rows();
        }
        self.keys = Some(keys);
        Ok(found)
    }

    /// Whether there is proof that the daemon wrote a later tail record than this authentic one.
    fn is_superseded(&self, db: &Db, keys: &Keyring, stored: Tail) -> Result<bool> {
        let mut has_later_row = false;
        let mut previous = stored.head.hash;
        rows::AuditRowReader::new(db).after(stored.head.seq as i64, u64::MAX, |row| {
            // A copy of an older row has a valid MAC too, but its hash does not cover its new seq.
            let is_in_place =
                row.link.hash_after(&std::mem::replace(&mut previous, row.hash)) == row.hash;
            has_later_row = is_in_place
                && row
                    .mac
                    .as_ref()
                    .is_some_and(|mac| row_mac(keys, &row.hash)[..].ct_eq(mac).into());
            Ok(if has_later_row { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let has_later_checkpoint =
            self.checkpoint().is_some_and(|signed| signed.seq > stored.head.seq);
        Ok(has_later_row || has_later_checkpoint || stored != self.stored)
    }

    fn adopt_sealed_rows(&mut self, db: &Db, keys: &Keyring, from: ChainPosition) -> Result<()> {
        let (mut reached, mut adopted) = (from, Vec::new());
        rows::AuditRowReader::new(db).after(
            from.seq as i64,
            self.tail.head.seq.saturating_sub(from.seq),
            |row| {
                let follows = row.link.seq == reached.seq + 1
                    && row.link.hash_after(&reached.hash) == row.hash;
                if !(follows && row.link.sealed && row.mac.is_none()) {
                    return Ok(ControlFlow::Break(()));
                }
                reached = ChainPosition { seq: row.link.seq, hash: row.hash };
                adopted.push(reached);
                Ok(ControlFlow::Continue(()))
            },
        )?;
        if reached != self.tail.head {
            // If the rows link up but end at another hash than the daemon's own head, they were all
            // rewritten.
            let rewritten = reached.seq >= self.tail.head.seq;
            self.tail.break_at(if rewritten { from.seq + 1 } else { reached.seq + 1 });
            adopted.retain(|_| !rewritten);
        }
        adopted.iter().try_for_each(|ChainPosition { seq, hash }| {
            db.execute("UPDATE audit_log SET mac = ? WHERE seq = ?", &[&row_mac(keys, hash), seq])
                .map(drop)
        })
    }

    /// At seal: signs a last checkpoint, writes the tail record, and drops the keys.
    pub fn close(&mut self, db: &Db, now: Time) -> Result<()> {
        self.sign(db, now)?;
        self.finish_group(db)?;
        self.forget_keys();
        Ok(())
    }

    /// Switches to the keyring that a rotation made, and drops the old one. Both have the same
    /// audit key.
    pub fn replace_keys(&mut self, keys: Arc<Keyring>) {
        self.keys = Some(keys);
    }

    pub fn forget_keys(&mut self) {
        self.keys = None;
    }

    /// Writes the tail record and updates the index. It runs once for each commit, however many
    /// rows that holds.
    pub fn finish_group(&mut self, db: &Db) -> Result<()> {
        if self.is_open() && !self.doubts_rows() {
            self.tail.inventory = Some(inventory_digest(db).ok_or_else(refusals::sealed)?);
        }
        if let Some(keys) = self.keys.as_ref().filter(|_| self.tail != self.stored) {
            self.tail.write(db, keys)?;
            self.stored = self.tail;
            self.indexed_below = index::catch_up(db, keys, self.indexed_below, self.tail.head.seq)?;
        }
        Ok(())
    }
}
