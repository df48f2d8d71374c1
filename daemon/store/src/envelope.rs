//! Envelope encryption: each value under a data key of its own, each data key under the KEK.

use bursar_keys::Dek;
use bursar_shared::{Result, secret::SecretBytes};

use crate::db::Db;

/// What the owner of an encrypted value stores.
pub struct Envelope {
    pub data_key: i64,
    pub ciphertext: Vec<u8>,
}

impl Envelope {
    /// `context` says where the value belongs. The value decrypts only with the same context.
    pub fn seal(db: &Db, context: &[&[u8]], value: &[u8]) -> Result<Self> {
        let dek = Dek::generate()?;
        let (keys, data_key) = (db.keys()?, db.next_serial("data_keys")?);
        db.execute(
            "INSERT INTO data_keys VALUES (?, ?, ?)",
            &[&data_key, &keys.kek_version(), &dek.wrap(keys, data_key)?],
        )?;
        Ok(Self { data_key, ciphertext: dek.encrypt(context, value)? })
    }

    /// If the value does not decrypt, it is refused and reported as damage to `name`.
    pub fn open(&self, db: &Db, context: &[&[u8]], name: &str) -> Result<SecretBytes> {
        let keys = db.keys()?;
        let sql = "SELECT kek_version, wrapped FROM data_keys WHERE id = ?";
        let wrapped: Option<(u32, Vec<u8>)> = db.cached_row("data_keys", sql, &[&self.data_key])?;
        let dek = wrapped
            .and_then(|(version, wrapped)| Dek::open(keys, self.data_key, version, &wrapped));
        match dek.and_then(|dek| dek.decrypt(context, &self.ciphertext)) {
            Some(mut value) => Ok(std::mem::take(&mut *value).into()),
            None => Err(db.damaged(format!("the stored value of {name}"), &self.ciphertext)),
        }
    }

    pub fn destroy(db: &Db, data_key: i64) -> Result<()> {
        db.execute("DELETE FROM data_keys WHERE id = ?", &[&data_key]).map(drop)
    }
}

/// How many data keys are still under an old KEK.
pub fn stale_count(db: &Db) -> Result<u64> {
    let sql = "SELECT count(*) FROM data_keys WHERE kek_version > 0 AND kek_version < ?";
    Ok(db.row(sql, &[&db.keys()?.kek_version()])?.map_or(0, |(count,)| count))
}

/// Moves up to `most` data keys under the newest KEK, and says how many it found.
pub fn rewrap(db: &Db, most: u32) -> Result<u64> {
    let keys = db.keys()?;
    let stale: Vec<(i64, u32, Vec<u8>)> = db.rows(
        "SELECT id, kek_version, wrapped FROM data_keys WHERE kek_version > 0 AND kek_version < ? LIMIT ?",
        &[&keys.kek_version(), &most],
    )?;
    for (id, version, wrapped) in &stale {
        let (version, wrapped) = match Dek::open(keys, *id, *version, wrapped) {
            Some(dek) => (keys.kek_version(), dek.wrap(keys, *id)?),
            // Mark the key with version 0, which rotation skips, so that one damaged key does not
            // keep the old KEK in use.
            None => {
                db.damaged(format!("data key {id}"), wrapped);
                (0, wrapped.clone())
            }
        };
        db.execute(
            "UPDATE data_keys SET kek_version = ?, wrapped = ? WHERE id = ?",
            &[&version, &wrapped, id],
        )?;
    }
    Ok(stale.len() as u64)
}
