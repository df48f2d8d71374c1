//! Derives the vault's keys from a quorum of shares and a database, as a thief could. It is written
//! from the docs alone.

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use data_encoding::Specification;
use rusqlite::Connection;

pub struct Keys {
    /// The 32 secret bytes of each share.
    pub shares: Vec<Vec<u8>>,
    pub unseal: Vec<u8>,
    pub root: Vec<u8>,
    /// The row, audit and checkpoint keys.
    pub others: Vec<Vec<u8>>,
    pub keks: Vec<Vec<u8>>,
}

pub fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    memchr::memmem::find(haystack, needle).is_some()
}

fn decrypt(key: &[u8], context: &[&[u8]], stored: &[u8]) -> Option<Vec<u8>> {
    let with_length = |part: &&[u8]| [&(part.len() as u32).to_be_bytes(), *part].concat();
    let aad: Vec<u8> = context.iter().flat_map(with_length).collect();
    let (nonce, msg) = stored.split_first_chunk::<12>()?;
    Aes256Gcm::new_from_slice(key).unwrap().decrypt(nonce.into(), Payload { msg, aad: &aad }).ok()
}

/// Decodes a share into its number, followed by its data.
fn share_point(share: &str) -> Vec<u8> {
    let mut base32 = Specification::new();
    base32.symbols.push_str("0123456789abcdefghjkmnpqrstvwxyz");
    let symbols = share.trim_start_matches("bsr_share_").replace('-', "");
    base32.encoding().unwrap().decode(symbols.as_bytes()).unwrap()[11..44].to_vec()
}

fn header(database: &Connection) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
    let sql = "SELECT vault_id, wrapped_root, wrapped_keyring FROM vault";
    database.query_row(sql, [], |row| row.try_into()).unwrap()
}

impl Keys {
    pub fn derive(shares: &[String], database: &Connection) -> Option<Self> {
        let points: Vec<_> = shares.iter().map(|share| share_point(share)).collect();
        let parsed: Vec<_> =
            points.iter().map(|point| sharks::Share::try_from(&point[..]).unwrap()).collect();
        let unseal = sharks::Sharks(shares.len() as u8).recover(&parsed).unwrap();
        let (id, wrapped_root, wrapped_keyring) = header(database);
        let root = decrypt(&unseal, &[b"root key", &id], &wrapped_root)?;
        let keyring = decrypt(&root, &[b"keyring v1", &id], &wrapped_keyring)?;
        Some(Self {
            shares: points.iter().map(|point| point[1..].to_vec()).collect(),
            unseal,
            root,
            others: keyring[..96].chunks(32).map(Vec::from).collect(),
            keks: keyring[96..].chunks(36).map(|entry| entry[4..].to_vec()).collect(),
        })
    }

    pub fn can_open_keyring_of(&self, database: &Connection) -> bool {
        let (id, _, wrapped_keyring) = header(database);
        decrypt(&self.root, &[b"keyring v1", &id], &wrapped_keyring).is_some()
    }

    /// Returns the database's data keys that one of these KEKs can decrypt.
    pub fn data_keys(&self, database: &Connection) -> Vec<Vec<u8>> {
        let mut statement = database.prepare("SELECT id, wrapped FROM data_keys").unwrap();
        let rows = statement.query_map([], |row| <(i64, Vec<u8>)>::try_from(row)).unwrap();
        let open = |(id, wrapped): (i64, Vec<u8>)| {
            self.keks
                .iter()
                .find_map(|kek| decrypt(kek, &[b"data key", &id.to_be_bytes()], &wrapped))
        };
        rows.map(Result::unwrap).filter_map(open).collect()
    }
}
