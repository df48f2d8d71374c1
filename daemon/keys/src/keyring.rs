//! The keys of an unsealed vault, and the one blob in which they are stored.

use std::{collections::BTreeMap, sync::Arc};

use bursar_shared::{Code, Result, agent_key::PrivateKey, secret::SecretBytes};
use zeroize::Zeroizing;

use crate::{
    cipher::{self, Mac},
    key::{AuditKey, CheckpointKey, CookieKey, Kek, LockedKey, RootKey, RowKey},
};

/// Clones share the keys. Each key is wiped when its last reference is dropped.
#[derive(Debug, Clone)]
pub struct Keyring {
    root: Arc<RootKey>,
    row: Arc<RowKey>,
    audit: Arc<AuditKey>,
    checkpoint: Arc<CheckpointKey>,
    /// The newest KEK wraps new data keys. Older ones are kept only until a rotation has finished.
    keks: BTreeMap<u32, Arc<Kek>>,
}

impl Keyring {
    pub fn generate() -> Result<Self> {
        let keyring = Self {
            root: RootKey(LockedKey::generate()?).into(),
            row: RowKey(LockedKey::generate()?).into(),
            audit: AuditKey(LockedKey::generate()?).into(),
            checkpoint: CheckpointKey(LockedKey::generate()?).into(),
            keks: BTreeMap::new(),
        };
        keyring.with_new_kek()
    }

    /// Encrypts the row, audit and checkpoint keys, followed by each KEK after its big-endian
    /// version.
    pub fn wrap(&self, vault_id: &[u8]) -> Result<Vec<u8>> {
        let mut plain = Zeroizing::new(Vec::with_capacity(96 + 36 * self.keks.len()));
        for key in [&self.row.0, &self.audit.0, &self.checkpoint.0] {
            plain.extend_from_slice(key.expose());
        }
        for (version, kek) in &self.keks {
            plain.extend(version.to_be_bytes());
            plain.extend_from_slice(kek.0.expose());
        }
        cipher::encrypt(self.root.0.expose(), &[b"keyring v1", vault_id], &plain)
    }

    pub fn open(root: RootKey, vault_id: &[u8], wrapped: &[u8]) -> Option<Self> {
        let plain = cipher::decrypt(root.0.expose(), &[b"keyring v1", vault_id], wrapped)?;
        let key_at = |start: usize| LockedKey::copy_of(plain.get(start..start + 32)?);
        let keks = plain.get(96..)?.chunks(36).map(|entry| {
            let (version, key) = entry.split_first_chunk()?;
            Some((u32::from_be_bytes(*version), Arc::new(Kek(LockedKey::copy_of(key)?))))
        });
        Some(Self {
            root: root.into(),
            row: RowKey(key_at(0)?).into(),
            audit: AuditKey(key_at(32)?).into(),
            checkpoint: CheckpointKey(key_at(64)?).into(),
            keks: keks.collect::<Option<_>>()?,
        })
    }

    pub fn root(&self) -> &RootKey {
        &self.root
    }

    pub fn row_mac(&self, purpose: &str) -> Mac {
        Mac::new(self.row.0.expose(), purpose)
    }

    pub fn audit_mac(&self, purpose: &str) -> Mac {
        Mac::new(self.audit.0.expose(), purpose)
    }

    pub fn checkpoint_key(&self) -> PrivateKey {
        PrivateKey::from_seed(self.checkpoint.0.expose())
    }

    pub fn cookie_key(&self, unseal_id: &str) -> Option<CookieKey> {
        let derived = Zeroizing::new(self.row_mac("cookie key").part(unseal_id.as_bytes()).tag());
        LockedKey::copy_of(derived.as_ref()).map(CookieKey)
    }

    /// The private key of one of a run's certificate authorities. It is derived, so that the run
    /// outlasts a seal or a restart although the key is never stored.
    pub fn run_authority(&self, role: &str, agent: &str, run: &str) -> SecretBytes {
        let mut scalar = [role, agent, run]
            .iter()
            .fold(self.row_mac("run authority"), |mac, part| mac.part(part.as_bytes()))
            .tag()
            .to_vec();
        // This keeps the number below the order of P-256.
        scalar[0] &= 0x7f;
        scalar.into()
    }

    /// Encrypts a grant's command line, in case it holds a credential that masking missed.
    pub fn encrypt_command(&self, grant_id: &str, command: &[u8]) -> Result<Vec<u8>> {
        cipher::encrypt(&self.command_key(), &[b"command", grant_id.as_bytes()], command)
    }

    pub fn decrypt_command(&self, grant_id: &str, stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        cipher::decrypt(&self.command_key(), &[b"command", grant_id.as_bytes()], stored)
    }

    fn command_key(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.row_mac("command key").tag())
    }

    /// Encrypts fields that say what a row is for, such as whether a secret is a decoy.
    pub fn encrypt_fields(&self, place: &str, fields: &[u8]) -> Result<Vec<u8>> {
        cipher::encrypt(&self.field_key(), &[place.as_bytes()], fields)
    }

    pub fn decrypt_fields(&self, place: &str, stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        cipher::decrypt(&self.field_key(), &[place.as_bytes()], stored)
    }

    fn field_key(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.row_mac("field key").tag())
    }

    pub fn kek_version(&self) -> u32 {
        self.keks.last_key_value().map_or(0, |(version, _)| *version)
    }

    pub(crate) fn kek(&self, version: u32) -> Option<&Kek> {
        self.keks.get(&version).map(Arc::as_ref)
    }

    pub fn is_rotating(&self) -> bool {
        self.keks.len() > 1
    }

    pub fn with_new_kek(&self) -> Result<Self> {
        let version = self.kek_version().checked_add(1);
        let version =
            version.ok_or_else(|| Code::Conflict.error("every key version has been used"))?;
        let mut keyring = self.clone();
        keyring.keks.insert(version, Kek(LockedKey::generate()?).into());
        Ok(keyring)
    }

    pub fn with_new_root(&self) -> Result<Self> {
        Ok(Self { root: RootKey(LockedKey::generate()?).into(), ..self.clone() })
    }

    pub fn without_old_keks(&self) -> Self {
        let mut keyring = self.clone();
        keyring.keks.retain(|version, _| *version == self.kek_version());
        keyring
    }
}
