//! The vault's header, which is readable while sealed: the wrapped keys, and what the shares or the
//! passphrase need to unwrap them.

use std::collections::BTreeMap;

use bursar_keys::{Fingerprint, Keyring, Mac, Passphrase, RootKey, ShareSet, UnsealKey, VaultId};
use bursar_shared::{Code, Error, Result, api::Holder, names::Name, time::Time};

use crate::{column::Json, db::Db, inventory_entries::Tag, table::RowName};

#[derive(Debug, Clone)]
pub struct Header {
    pub shares: ShareSet,
    pub holders: BTreeMap<u8, Name>,
    pub wrapped_root: Vec<u8>,
    /// The MAC over the three fields above. It is computed once, when the shares are proved.
    pub mac: Vec<u8>,
    pub wrapped_keyring: Vec<u8>,
    pub ever_unsealed: bool,
    pub passphrase: Option<Passphrase>,
    pub backed_up_at: Option<Time>,
}

impl Header {
    /// Writes a new header, replacing any earlier one. `keys` are wrapped under `unseal_key`, which
    /// `shares` rebuild.
    pub fn create(
        db: &Db,
        keys: &Keyring,
        unseal_key: &UnsealKey,
        shares: ShareSet,
        holders: &[Holder],
    ) -> Result<Self> {
        let vault_id = shares.vault_id.0;
        let mut header = Self {
            shares,
            holders: (1..=u8::MAX).zip(holders.iter().map(|holder| holder.name.clone())).collect(),
            wrapped_root: unseal_key.wrap(&vault_id, keys.root())?,
            mac: Vec::new(),
            wrapped_keyring: keys.wrap(&vault_id)?,
            ever_unsealed: false,
            passphrase: None,
            backed_up_at: None,
        };
        header.mac = header.authenticator(keys).tag().into();
        let ShareSet { generation, threshold, fingerprints, .. } = &header.shares;
        db.execute(
            "REPLACE INTO vault (only, vault_id, generation, last_dealt, threshold, wrapped_root, mac, wrapped_keyring, ever_unsealed)
             VALUES (1, ?1, ?2, ?2, ?3, ?4, ?5, ?6, 0)",
            &[&vault_id, generation, threshold, &header.wrapped_root, &header.mac, &header.wrapped_keyring],
        )?;
        db.execute("DELETE FROM shares", &[])?;
        for (number, Fingerprint { salt, hash }) in fingerprints {
            let holder = header.holders.get(number).cloned();
            db.execute(
                "INSERT INTO shares VALUES (?, ?, ?, ?, NULL)",
                &[number, salt, hash, &holder],
            )?;
        }
        Ok(header)
    }

    /// Fields that an unseal does not need are read separately, so that damage to them locks nobody
    /// out.
    pub fn load(db: &Db) -> Result<Option<Self>> {
        let sql = "SELECT vault_id, generation, threshold, wrapped_root, wrapped_keyring, ever_unsealed FROM vault";
        let Some((id, generation, threshold, wrapped_root, wrapped_keyring, ever_unsealed)) =
            db.row(sql, &[])?
        else {
            return Ok(None);
        };
        let fingerprints = db.rows("SELECT number, salt, hash FROM shares", &[])?.into_iter();
        let fingerprints =
            fingerprints.map(|(number, salt, hash)| (number, Fingerprint { salt, hash })).collect();
        Ok(Some(Self {
            shares: ShareSet { vault_id: VaultId(id), generation, threshold, fingerprints },
            holders: db.rows("SELECT number, holder FROM shares", &[])?.into_iter().collect(),
            wrapped_root,
            mac: db.row("SELECT mac FROM vault", &[])?.map(|(mac,)| mac).unwrap_or_default(),
            wrapped_keyring,
            ever_unsealed,
            passphrase: db.row("SELECT passphrase FROM vault", &[])?.map(|(Json(set),)| set),
            backed_up_at: db.row("SELECT backed_up_at FROM vault", &[])?.map(|(time,)| time),
        }))
    }

    /// Writes the fields that can change without a rekey.
    pub fn save(&self, db: &Db) -> Result<()> {
        let passphrase = self.passphrase.clone().map(Json);
        db.execute(
            "UPDATE vault SET wrapped_keyring = ?, ever_unsealed = ?, passphrase = ?, backed_up_at = ?",
            &[&self.wrapped_keyring, &self.ever_unsealed, &passphrase, &self.backed_up_at],
        )?;
        // An unseal saves the header before it has the keys, and changes neither of those fields.
        if db.keys().is_ok() { self.list_in_inventory(db) } else { Ok(()) }
    }

    /// The header's entry in the inventory. It covers the fields that a rekey, a rotation or a new
    /// passphrase replaces.
    fn entry(&self, db: &Db) -> Result<(RowName, Tag)> {
        let passphrase = serde_json::to_vec(&self.passphrase).unwrap_or_default();
        let mac = db.keys()?.row_mac("vault keys").part(&self.wrapped_keyring).part(&passphrase);
        Ok((RowName::new("vault", []), Tag::of(&mac.tag())))
    }

    pub fn list_in_inventory(&self, db: &Db) -> Result<()> {
        let (name, tag) = self.entry(db)?;
        db.set_entry(&name, Some(tag))
    }

    /// Whether these are the keys and the passphrase that the daemon stored last.
    pub fn is_current(&self, db: &Db) -> Result<bool> {
        let (name, tag) = self.entry(db)?;
        Ok(db.entry(&name) == Some(tag))
    }

    pub fn vault_id(&self) -> VaultId {
        self.shares.vault_id
    }

    fn authenticator(&self, keys: &Keyring) -> Mac {
        let start = self.shares.add_to_mac(keys.row_mac("vault")).part(&self.wrapped_root);
        let add = |mac: Mac, (number, name): (&u8, &Name)| {
            mac.part(&[*number]).part(name.as_str().as_bytes())
        };
        self.holders.iter().fold(start, add)
    }

    /// Checks the header's MAC. A vault that opens by passphrase would otherwise never find out
    /// that its shares have stopped working, and would go on making backups that nobody can open.
    pub fn require_intact(&self, db: &Db) -> Result<()> {
        let mac = self.authenticator(db.keys()?);
        if mac.clone().matches(&self.mac) {
            return Ok(());
        }
        Err(db.damaged("the vault's record of its shares".into(), &mac.tag()).hint(
            "a rekey writes it anew; if the shares no longer work, restore a backup from before the change",
        ))
    }

    pub fn unlock(&self, unseal_key: &UnsealKey) -> Result<Keyring> {
        let root = unseal_key.unwrap_root(&self.vault_id().0, &self.wrapped_root);
        self.open_keyring(root.ok_or_else(keys_do_not_open)?)
    }

    pub fn open_keyring(&self, root: RootKey) -> Result<Keyring> {
        Keyring::open(root, &self.vault_id().0, &self.wrapped_keyring).ok_or_else(keys_do_not_open)
    }

    /// Checks that `unseal_key` unwraps the keys that are in use. Matching the stored share hashes
    /// proves nothing alone, since anyone with access to the disk could have replaced them.
    pub fn require_own_key(&self, db: &Db, unseal_key: &UnsealKey) -> Result<()> {
        let (opened, own) = (self.unlock(unseal_key)?, db.keys()?);
        if opened.row_mac("quorum").matches(&own.row_mac("quorum").tag()) {
            Ok(())
        } else {
            Err(Code::Tampered.error("these shares open other keys than the vault's own"))
        }
    }
}

fn keys_do_not_open() -> Error {
    Code::Tampered
        .error("what was given is right, but the vault's stored keys do not open with it")
        .hint("the database is damaged or was edited; keep it, and restore a backup into an empty state directory")
}
