//! What a sealed vault knows about itself: its wrapped keys, and how to recognise its shares.

use std::collections::BTreeMap;

use bursar_shared::{Code, Result};
use subtle::ConstantTimeEq;

use super::share::{Refusal, Share, VaultId};
use crate::{
    crypto::{Keyring, UnsealKey, random},
    store::{Db, Params},
};

#[derive(Debug, Clone)]
pub struct Header {
    pub vault_id: VaultId,
    pub generation: u16,
    pub threshold: u8,
    pub ever_unsealed: bool,
    pub wrapped_root: Vec<u8>,
    pub wrapped_keyring: Vec<u8>,
    pub shares: BTreeMap<u8, Fingerprint>,
}

#[derive(Debug, Clone)]
pub struct Fingerprint {
    salt: [u8; 16],
    hash: [u8; 32],
}

impl Header {
    pub fn new(
        keys: &Keyring,
        unseal_key: &UnsealKey,
        threshold: u8,
        count: u8,
    ) -> Result<(Self, Vec<Share>)> {
        let (vault_id, generation) = (VaultId(random::bytes()?), 1);
        let shares = Share::split(unseal_key, vault_id, generation, threshold, count);
        let fingerprint = |share: &Share| {
            random::bytes().map(|salt: [u8; 16]| {
                (share.number, Fingerprint { salt, hash: share.salted_hash(&salt) })
            })
        };
        let header = Self {
            vault_id,
            generation,
            threshold,
            ever_unsealed: false,
            wrapped_root: unseal_key.wrap(&vault_id.0, keys.root())?,
            wrapped_keyring: keys.wrap(&vault_id.0)?,
            shares: shares.iter().map(fingerprint).collect::<Result<_>>()?,
        };
        Ok((header, shares))
    }

    pub fn load(db: &Db) -> Result<Option<Self>> {
        let shares = db.rows("SELECT number, salt, hash FROM shares", &[])?;
        let shares = shares
            .into_iter()
            .map(|(number, salt, hash)| (number, Fingerprint { salt, hash }))
            .collect();
        let sql = "SELECT vault_id, generation, threshold, ever_unsealed, wrapped_root, wrapped_keyring FROM vault";
        Ok(db.row(sql, &[])?.map(
            |(id, generation, threshold, ever_unsealed, wrapped_root, wrapped_keyring)| Self {
                vault_id: VaultId(id),
                generation,
                threshold,
                ever_unsealed,
                wrapped_root,
                wrapped_keyring,
                shares,
            },
        ))
    }

    pub fn save(&self, db: &Db) -> Result<()> {
        let Self {
            vault_id,
            generation,
            threshold,
            ever_unsealed,
            wrapped_root,
            wrapped_keyring,
            shares,
        } = self;
        let cells: Params =
            &[&vault_id.0, generation, threshold, ever_unsealed, wrapped_root, wrapped_keyring];
        db.execute("REPLACE INTO vault VALUES (1, ?, ?, ?, ?, ?, ?)", cells)?;
        db.execute("DELETE FROM shares", &[])?;
        for (number, Fingerprint { salt, hash }) in shares {
            db.execute("INSERT INTO shares VALUES (?, ?, ?)", &[number, salt, hash])?;
        }
        Ok(())
    }

    /// Judges one share by itself, so that a bad one never spoils a quorum.
    pub fn judge(&self, share: &Share) -> Result<(), Refusal> {
        if share.vault_id != self.vault_id {
            return Err(Refusal::OtherVault { its: share.vault_id, ours: self.vault_id });
        }
        if share.generation != self.generation {
            return Err(Refusal::OtherGeneration { its: share.generation, ours: self.generation });
        }
        let known = self.shares.get(&share.number);
        let issued =
            known.is_some_and(|known| share.salted_hash(&known.salt).ct_eq(&known.hash).into());
        if issued { Ok(()) } else { Err(Refusal::Forged) }
    }

    pub fn unlock(&self, unseal_key: &UnsealKey) -> Result<Keyring> {
        let root = unseal_key.unwrap_root(&self.vault_id.0, &self.wrapped_root);
        root.and_then(|root| Keyring::open(root, &self.vault_id.0, &self.wrapped_keyring)).ok_or_else(|| {
            Code::Tampered
                .error("the shares are right, but the vault's stored keys do not open with them")
                .hint("the database is damaged or was edited; keep it, and restore a backup into an empty state directory")
        })
    }
}
