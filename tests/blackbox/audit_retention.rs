//! Retention: old rows go, the rest still verifies, and damage is never pruned away.

use std::{fs, thread, time::Duration};

use serde_json::json;

use crate::harness::{Vault, assert_has, wait_until};

const DAY: Duration = Duration::from_hours(24);

fn query_number(vault: &Vault, sql: &str) -> u64 {
    vault.database().query_row(sql, [], |row| row.get(0)).unwrap()
}

fn first_seq(vault: &Vault) -> u64 {
    query_number(vault, "SELECT min(seq) FROM audit_log")
}

fn last_seq(vault: &Vault) -> u64 {
    query_number(vault, "SELECT max(seq) FROM audit_log")
}

#[test]
fn rows_go_after_sixty_days_and_the_rest_verifies_in_every_way() {
    let mut vault = Vault::with_clock_and_config("[audit]\nanchor_file = 'anchors'").opened();
    let stale = vault.populate().0.ok("audit.checkpoint", json!({}));
    vault.restart();
    // The socket is bound before the start's audit row is written. A reply comes only after that
    // row, so wait for one.
    vault.connect().ok("sys.status", json!({}));
    vault.advance(2 * DAY);
    vault.unseal();
    let kept = query_number(
        &vault,
        "SELECT min(seq) FROM audit_log WHERE time > (SELECT min(time) FROM audit_log)",
    );
    vault.advance(59 * DAY);
    wait_until("the old rows are pruned", || first_seq(&vault) > 1);
    assert_eq!(first_seq(&vault), kept, "rows of 59 days stay");
    let pruned =
        json!([{"actor": "bursard:self", "detail": {"through_seq": (kept - 1).to_string()}}]);
    vault.owner().lists("audit.query", json!({"action": "audit.prune"}), pruned);
    wait_until("the callers of pruned rows are gone", || {
        let unused =
            "SELECT count(*) FROM audit_callers WHERE id NOT IN (SELECT caller FROM audit_log)";
        query_number(&vault, unused) == 0
    });

    vault.restart();
    vault.unseal();
    vault.log_in();
    vault.bursar("audit verify --anchor anchors").ok().prints("from before the first row");
    fs::write(vault.root.join("stale"), format!("{stale}\n")).unwrap();
    vault.bursar("audit verify --anchor stale").fails(1, "proves nothing");
    vault.bursar("audit export -o log").ok();
    let key = vault.bursar("audit public-key").ok().text();
    vault.bursar("audit verify --file log --anchor anchors --public-key").arg(key).ok();
    let mut owner = vault.owner();
    owner.fails("audit.chain", json!({"after": 0, "through": 100}), "conflict");
    owner.lists("alarm.list", json!({}), json!([]));

    vault.edit(&format!("DELETE FROM audit_log WHERE seq = {kept}"));
    vault.bursar("audit verify").fails(1, &format!("row {kept} is missing"));
}

#[test]
fn a_long_log_is_exported_in_pages_and_pruned_in_steps_with_its_index() {
    let vault = Vault::with_clock_and_config("[audit]\nretention = '1d'").opened();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    thread::scope(|scope| {
        for mut connection in [(); 32].map(|()| key.login(&vault)) {
            scope.spawn(move || (0..256).for_each(|_| drop(connection.fetch(&["a"]))));
        }
    });
    vault.log_in();
    let rows = vault.bursar("audit export -o log").json()["rows"].take();
    assert!(rows.as_u64().unwrap() > 8_192);
    let key = vault.bursar("audit public-key").ok().text();
    let verdict = vault.bursar("audit verify --file log --public-key").arg(key).json();
    assert_has(&verdict, json!({"ok": true, "rows": rows}));

    // Pruning an index block that was edited must raise an alarm.
    vault.edit("DELETE FROM audit_terms WHERE term LIKE '_ci'");
    let old = last_seq(&vault);
    vault.advance(2 * DAY);
    wait_until("the old rows are pruned", || first_seq(&vault) > old);
    let left = "SELECT (SELECT count(*) FROM audit_blocks) + (SELECT count(*) FROM audit_terms)";
    assert_eq!(query_number(&vault, left), 0);
    wait_until("their callers are gone", || {
        query_number(&vault, "SELECT count(*) FROM audit_callers") <= 2
    });
    // An older connection keeps working, although its caller's row has been pruned.
    agent.fetch(&["a"]);
    let mut owner = vault.owner();
    assert_eq!(owner.list("audit.query", json!({"action": "audit.prune"})).len(), 9);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([{"kind": "row_tampered"}]));
}

#[test]
fn pruning_stops_at_damage_and_reports_it() {
    let edits = [
        "UPDATE audit_log SET actor = 'nobody' WHERE seq = 8",
        "DELETE FROM audit_log WHERE seq = 8",
        "UPDATE audit_log SET time = time * 2 WHERE seq = 8",
    ];
    for edit in edits {
        let vault = Vault::unsealed_with_clock();
        let (mut owner, ..) = vault.populate();
        wait_until("the unseal's check is over", || {
            !owner.ok("audit.summary", json!({}))["verified_at"].is_null()
        });
        vault.edit(edit);
        vault.advance(61 * DAY);
        wait_until("the rows before it are pruned", || first_seq(&vault) > 1);
        let mut owner = vault.owner();
        owner.lists("alarm.list", json!({}), json!([{"kind": "audit_tampered"}]));
        assert_has(&owner.ok("audit.verify", json!({})), json!({"ok": false, "first_bad_seq": 8}));
        assert_eq!(query_number(&vault, "SELECT base_seq FROM audit_tail"), 7);
    }
}

#[test]
fn a_truncation_that_only_the_tail_record_shows_is_still_found_after_pruning() {
    let mut vault = Vault::unsealed_with_clock();
    vault.populate();
    vault.stop();
    vault.edit("DELETE FROM audit_log WHERE seq > 9");
    vault.edit(
        "UPDATE audit_tail SET (seq, hash) = (SELECT seq, hash FROM audit_log WHERE seq = 9)",
    );
    vault.start();
    vault.unseal();
    vault.advance(61 * DAY);
    wait_until("the rows before it are pruned", || first_seq(&vault) > 1);
    assert_eq!(first_seq(&vault), 10);
    assert_has(
        &vault.owner().ok("audit.verify", json!({})),
        json!({"ok": false, "first_bad_seq": 10}),
    );
}
