//! The part of an audit row that is stored encrypted, because it would say which secrets are decoys.

use std::collections::BTreeMap;

use bursar_shared::{Result, api::AuditRow};
use bursar_store::Db;
use data_encoding::BASE64URL_NOPAD;

use super::entry::{AuditEntry, REAL_ACTION};

const DETAIL: &str = "encrypted";

/// Moves the entry's private details into one encrypted detail, whose size says nothing of them.
pub fn encrypt(db: &Db, entry: &mut AuditEntry) -> Result<()> {
    if let Some(private) = entry.private.take() {
        let encrypted = db.encrypt_fields(&entry.request_id, &private)?;
        entry.detail.insert(DETAIL, BASE64URL_NOPAD.encode(&encrypted));
    }
    Ok(())
}

/// Gives a row its private details back, and its real action.
pub fn decrypt_details(db: &Db, row: &mut AuditRow) {
    let stored =
        row.detail.get(DETAIL).and_then(|text| BASE64URL_NOPAD.decode(text.as_bytes()).ok());
    let private: Option<BTreeMap<String, String>> =
        stored.and_then(|stored| db.decrypt_fields(&row.request_id, &stored));
    if let Some(mut private) = private {
        row.detail.remove(DETAIL);
        if let Some(action) = private.remove(REAL_ACTION) {
            row.action = action;
        }
        row.detail.extend(private);
    }
}
