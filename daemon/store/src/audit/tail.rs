//! The authenticated record of where the chain starts and ends, and the checkpoint that signs it.

use bursar_keys::Keyring;
use bursar_shared::{
    Result,
    chain::Hash,
    checkpoint::{Checkpoint, HexHash},
    time::Time,
};

use crate::{
    column::{Json, SqlParams},
    db::Db,
};

/// A place in the chain: a row's seq and its hash.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ChainPosition {
    pub seq: u64,
    pub hash: Hash,
}

/// The stored record of where the chain starts and ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tail {
    /// The position just before the first row that is kept.
    pub base: ChainPosition,
    pub head: ChainPosition,
    /// The first damaged row. It is recorded permanently, because later writes would hide the
    /// evidence.
    pub broken_at: Option<u64>,
    /// The digest of the inventory of rows. A vault that release 0.1.0 last opened has none.
    pub inventory: Option<[u8; 32]>,
}

impl Tail {
    fn mac(&self, keys: &Keyring) -> [u8; 32] {
        let numbers = [self.base.seq, self.head.seq, self.broken_at.unwrap_or(u64::MAX)]
            .map(u64::to_be_bytes);
        let ends = keys
            .audit_mac("tail")
            .part(numbers.as_flattened())
            .part(&self.base.hash)
            .part(&self.head.hash);
        self.inventory.iter().fold(ends, |mac, digest| mac.part(digest)).tag()
    }

    pub fn read(db: &Db) -> Result<Option<(Self, [u8; 32])>> {
        let row = db.row(
            "SELECT base_seq, base_hash, seq, hash, broken_at, mac, inventory FROM audit_tail",
            &[],
        )?;
        Ok(row.map(|(base_seq, base_hash, seq, hash, broken_at, mac, inventory)| {
            (
                Self {
                    base: ChainPosition { seq: base_seq, hash: base_hash },
                    head: ChainPosition { seq, hash },
                    broken_at,
                    inventory,
                },
                mac,
            )
        }))
    }

    /// Returns `None` if the record is missing or fails its MAC.
    pub fn read_authentic(db: &Db, keys: &Keyring) -> Result<Option<Self>> {
        use subtle::ConstantTimeEq;
        Ok(Self::read(db)?
            .filter(|(tail, mac)| tail.mac(keys).ct_eq(mac).into())
            .map(|(tail, _)| tail))
    }

    pub fn write(&self, db: &Db, keys: &Keyring) -> Result<()> {
        let Self { base, head, broken_at, inventory } = self;
        let cells: SqlParams =
            &[&base.seq, &base.hash, &head.seq, &head.hash, broken_at, &self.mac(keys), inventory];
        db.execute("REPLACE INTO audit_tail VALUES (1, ?, ?, ?, ?, ?, ?, ?)", cells).map(drop)
    }

    pub fn break_at(&mut self, seq: u64) {
        self.broken_at = Some(self.broken_at.map_or(seq, |earlier| earlier.min(seq)));
    }
}

/// Only the newest checkpoint is stored, since it covers every row that an older one did.
pub fn sign_checkpoint(db: &Db, keys: &Keyring, tail: Tail, time: Time) -> Result<Checkpoint> {
    let key = keys.checkpoint_key();
    let unsigned = Checkpoint {
        time,
        seq: tail.head.seq,
        hash: HexHash(tail.head.hash),
        base_seq: tail.base.seq,
        base_hash: HexHash(tail.base.hash),
        broken_at: tail.broken_at,
        signer: key.public(),
        signature: String::new(),
    };
    let stored = Json(unsigned.signed(&key));
    db.execute("REPLACE INTO audit_checkpoint VALUES (1, ?)", &[&stored])?;
    Ok(stored.0)
}

/// Returns `None` if there is no checkpoint, or if the vault's key did not sign it.
pub fn stored_checkpoint(db: &Db, keys: &Keyring) -> Result<Option<Checkpoint>> {
    let row: Option<(Json<Checkpoint>,)> =
        db.row("SELECT checkpoint FROM audit_checkpoint", &[])?;
    let key = keys.checkpoint_key().public();
    Ok(row.map(|(Json(found),)| found).filter(|found| found.check(&key).is_ok()))
}
