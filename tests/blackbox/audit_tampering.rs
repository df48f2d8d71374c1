//! `audit.verify` finds the first row that was edited, removed, moved or added on disk.

use serde_json::json;

use crate::harness::{Vault, assert_has, column};

/// Edits a stopped vault's log, which has 12 rows. The damage must be reported at `seq`, after a
/// restart too.
#[track_caller]
fn assert_tampering_found(edits: &[&str], seq: u64) {
    let mut vault = Vault::unsealed();
    let (_, _, mut agent) = vault.populate();
    agent.ask(&["a"]);
    vault.stop();
    assert_eq!(
        vault.database().query_row("SELECT max(seq) FROM audit_log", [], |row| row.get(0)),
        Ok(12)
    );
    edits.iter().for_each(|sql| vault.edit(sql));
    let edits_tail = edits.iter().any(|sql| sql.contains("audit_tail"));
    for round in 0..2 {
        vault.start();
        vault.unseal();
        // The tail record vouches for every row that gives access, so without it all are in doubt.
        let is_locked_down = vault.connect().ok("sys.status", json!({}))["locked_down"] == true;
        assert_eq!(is_locked_down, edits_tail && round == 0);
        if is_locked_down {
            vault.connect().ok("sys.accept_rows", json!({"shares": vault.shares[..2]}));
        }
        let mut owner = vault.owner();
        assert_has(
            &owner.ok("audit.verify", json!({})),
            json!({"ok": false, "first_bad_seq": seq}),
        );
        let mut kinds = column(&owner.list("alarm.list", json!({})), "kind");
        kinds.retain(|kind| !(edits_tail && (kind == "row_tampered" || kind == "recovery")));
        assert_eq!(kinds, ["audit_tampered"]);
        vault.log_in();
        let row = format!("tampered with: row {seq} ");
        vault.bursar("audit verify").fails(1, &row);
        // An export must show the damage too.
        vault.bursar("audit export -o log").ok();
        let key = vault.bursar("audit public-key").ok().text();
        vault.bursar("audit verify --file log --public-key").arg(key).fails(1, &row);
        std::fs::remove_file(vault.root.join("log")).unwrap();
        owner.put("a", "the vault still works");
        vault.stop();
    }
}

#[test]
fn an_edited_row() {
    assert_tampering_found(&["UPDATE audit_log SET actor = 'nobody' WHERE seq = 6"], 6);
}

#[test]
fn a_row_inserted_in_the_middle() {
    let edits = [
        "UPDATE audit_log SET seq = -seq WHERE seq > 6",
        "UPDATE audit_log SET seq = 1 - seq WHERE seq < 0",
        "INSERT INTO audit_log SELECT 7, time, count, sealed, namespace, actor, action, outcome,
         paths, detail, reason, request_id, caller, hash, mac FROM audit_log WHERE seq = 6",
    ];
    assert_tampering_found(&edits, 7);
}

#[test]
fn removed_first_rows() {
    assert_tampering_found(&["DELETE FROM audit_log WHERE seq < 4"], 1);
}

#[test]
fn removed_first_rows_disguised_as_pruning() {
    let edits = [
        "UPDATE audit_tail SET (base_seq, base_hash) = (SELECT seq, hash FROM audit_log WHERE seq = 3)",
        "UPDATE audit_checkpoint SET checkpoint = json_set(checkpoint, '$.base_seq', 3,
         '$.base_hash', (SELECT hex(hash) FROM audit_log WHERE seq = 3))",
        "DELETE FROM audit_log WHERE seq < 4",
    ];
    assert_tampering_found(&edits, 1);
}

#[test]
fn a_deleted_row() {
    assert_tampering_found(&["DELETE FROM audit_log WHERE seq = 6"], 6);
}

#[test]
fn two_swapped_rows() {
    let away = "UPDATE audit_log SET seq = -seq WHERE seq IN (6, 7)";
    assert_tampering_found(&[away, "UPDATE audit_log SET seq = 13 + seq WHERE seq < 0"], 6);
}

#[test]
fn removed_last_rows() {
    assert_tampering_found(&["DELETE FROM audit_log WHERE seq > 9"], 10);
}

#[test]
fn removed_last_rows_with_the_tail_record_edited_to_match() {
    let moved =
        "UPDATE audit_tail SET (seq, hash) = (SELECT seq, hash FROM audit_log WHERE seq = 9)";
    assert_tampering_found(&["DELETE FROM audit_log WHERE seq > 9", moved], 10);
}

#[test]
fn an_emptied_log() {
    assert_tampering_found(&["DELETE FROM audit_log", "DELETE FROM audit_tail"], 1);
}

#[test]
fn an_appended_row() {
    let copy =
        "INSERT INTO audit_log SELECT 13, time, count, sealed, namespace, actor, action, outcome,
                paths, detail, reason, request_id, caller, hash, mac FROM audit_log WHERE seq = 6";
    assert_tampering_found(&[copy], 13);
}

#[test]
fn an_edit_to_any_column_of_a_running_vault() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    vault.database().execute("CREATE TABLE saved AS SELECT * FROM audit_log", []).unwrap();
    let texts =
        ["namespace", "actor", "action", "outcome", "paths", "detail", "reason", "request_id"];
    let others =
        ["time = time + 1", "count = 2", "sealed = 1", "caller = 1", "hash = x'00'", "mac = NULL"];
    for change in
        texts.map(|name| format!("{name} = 'x'")).into_iter().chain(others.map(String::from))
    {
        vault.edit(&format!("UPDATE audit_log SET {change} WHERE seq = 6"));
        let verdict = owner.ok("audit.verify", json!({}));
        assert_eq!(verdict["first_bad_seq"], 6, "{change}");
        owner.list("audit.query", json!({}));
        vault.edit("REPLACE INTO audit_log SELECT * FROM saved");
        assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    }
    vault.edit("UPDATE audit_callers SET observed = '{\"uid\":4242}' WHERE id = 1");
    assert_eq!(owner.ok("audit.verify", json!({}))["first_bad_seq"], 1);
}
