//! The disk does not say which secrets are decoys.

use std::fs;

use rusqlite::types::Value as Cell;
use serde_json::json;

use crate::harness::{Vault, column};

/// Each cell's text or number, or for a blob its length.
fn rows(vault: &Vault, sql: &str) -> Vec<Vec<Cell>> {
    let database = vault.database();
    let mut statement = database.prepare(sql).unwrap();
    let width = statement.column_count();
    let outline = |cell| match cell {
        Cell::Blob(bytes) => Cell::Integer(bytes.len() as i64),
        other => other,
    };
    let row = |row: &rusqlite::Row| (0..width).map(|index| row.get(index).map(outline)).collect();
    statement.query_map([], row).unwrap().map(Result::unwrap).collect()
}

#[test]
fn a_decoy_and_its_audit_row_are_stored_like_a_real_secrets() {
    let mut vault = Vault::unsealed();
    vault.log_in();
    vault.bursar("secret put real").stdin("0123456789").ok();
    vault.bursar("secret put marked --honey --description in-the-wiki").stdin("0123456789").ok();
    vault.bursar("honey create github made --memo in-the-wiki").ok();
    vault.bursar("honey create bursar planted --memo in-the-wiki").ok();

    let mut owner = vault.owner();
    assert_eq!(column(&owner.list("honey.list", json!({})), "memo"), ["in-the-wiki"; 4]);
    let made = json!([{"paths": ["planted"]}, {"paths": ["made"], "detail": {"kind": "github", "honey": "true"}}]);
    owner.lists("audit.query", json!({"action": "honey.create"}), made.clone());
    owner.lists("audit.query", json!({"action": "honey.*"}), made);
    owner.lists(
        "audit.query",
        json!({"action": "secret.put"}),
        json!([{"detail": {"honey": "true"}}, {"paths": ["real"]}]),
    );
    vault.stop();

    for sql in [
        "SELECT version, honey, broker_only, description, max_age, not_sensitive, encrypted FROM secrets",
        "SELECT action, outcome, actor, length(detail), claimed FROM audit_log JOIN audit_callers ON id = caller WHERE paths != ''",
    ] {
        let found = rows(&vault, sql);
        assert!(found.len() == 4 && found.iter().all(|row| *row == found[0]), "{found:?}");
    }
    let file = fs::read(vault.state_dir.join("vault.db")).unwrap();
    for word in ["in-the-wiki", "honey.create", "\"honey\"", "github"] {
        assert_eq!(memchr::memmem::find(&file, word.as_bytes()), None, "{word}");
    }
}
