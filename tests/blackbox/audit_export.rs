//! Exports: their formats, and checking one with nothing but the public key.

use std::fs;

use bursar_shared::{api::ChainRow, chain};
use serde_json::{Value, json};

use crate::harness::{Cli, OWNER, PASSWORD, Vault, assert_has, column};

const REASON: &str = "=cmd|' /C calc'!A0, \"grüße\"\r\n\u{202e}😀";

/// Returns a vault with two namespaces, hostile text in its log, and a saved login.
fn used_vault() -> Vault {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "red"}));
    owner.ok("secret.put", json!({"namespace": "red", "path": "r", "value": "value-r"}));
    let mut login = key.login_params(&vault);
    login["claims"] = json!({"hostname": "@host\u{202e}\u{7f}", "os": "é"});
    agent.ok("auth.agent", login);
    let fetch = json!({"project": "app", "paths": ["a", "b"], "reason": REASON});
    agent.fails("secret.fetch", fetch, "pending_approval");
    vault.log_in();
    vault
}

fn parsed(export: &str) -> Vec<Value> {
    export.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// An export and the public key, on a machine with no daemon.
struct OfflineVerifier {
    machine: Vault,
    export: String,
    key: String,
}

impl OfflineVerifier {
    fn new() -> Self {
        let vault = used_vault();
        let export = vault.bursar("audit export").ok().says("provable with the public key").text();
        let key = vault.bursar("audit public-key").ok().text();
        Self { machine: Vault::stopped(""), export, key }
    }

    fn verify(&self, bytes: impl AsRef<[u8]>) -> Cli {
        fs::write(self.machine.root.join("log"), bytes).unwrap();
        self.machine.bursar("audit verify --file log --public-key").arg(&self.key)
    }

    /// Applies `change` to the export's lines, and returns the command that verifies the result. A
    /// row's index among the lines is its seq.
    fn verify_changed(&self, change: impl FnOnce(&mut Vec<Value>)) -> Cli {
        let mut lines = parsed(&self.export);
        change(&mut lines);
        self.verify(lines.iter().map(|line| format!("{line}\n")).collect::<String>())
    }
}

#[test]
fn a_whole_export_verifies_with_no_daemon_however_it_was_saved() {
    let offline = OfflineVerifier::new();
    let (export, lines) = (&offline.export, parsed(&offline.export));
    assert_has(&lines[0], json!({"format": "bursar-audit", "version": 1}));
    assert!(column(&lines, "namespace").contains(&json!("red")));
    assert!(column(&lines, "reason").contains(&json!(REASON)));
    assert!(!export.contains("value-") && export.is_ascii() && !export.contains('\x7f'));
    let good = json!({"ok": true, "rows": lines.len() - 1});
    let windows = format!("\u{feff}{}", export.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 7] = [
        export.trim_end().into(),
        windows.clone().into(),
        export.replace('\n', "\r").into(),
        format!("\n \n{}", export.replace('\n', " \n\n")).into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        export.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for bytes in saved {
        assert_has(&offline.verify(bytes).json(), good.clone());
    }
    // Another program's parser reorders the keys and undoes the escapes.
    assert_has(&offline.verify_changed(|_| {}).json(), good.clone());
    let unescaped: String = lines.iter().map(|line| format!("{line}\n")).collect();
    let wide: Vec<u8> = unescaped.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_has(&offline.verify(wide).json(), good);
}

#[test]
fn each_change_to_an_export_is_named_by_its_row() {
    let offline = OfflineVerifier::new();
    let last = parsed(&offline.export).len() - 1;
    offline.verify_changed(|lines| drop(lines.remove(6))).fails(1, "row 6 is missing");
    offline.verify_changed(|lines| lines.swap(6, 7)).fails(1, "row 6 is missing or moved");
    offline.verify_changed(|lines| lines.insert(7, lines[6].clone())).fails(1, "row 7 ");
    offline.verify_changed(|lines| drop(lines.drain(1..4))).fails(1, "row 1 is missing");
    offline.verify_changed(|lines| lines.truncate(9)).fails(1, "row 9 is missing: the end");
    offline
        .verify_changed(|lines| lines.push(lines[6].clone()))
        .fails(1, &format!("row {} was added", last + 1));
    offline
        .verify(&offline.export[..offline.export.len() - 20])
        .fails(1, &format!("row {last} cannot"));
    let edits = json!({
        "time": "2020-01-01T00:00:00Z", "namespace": "x", "actor": "x", "action": "x", "outcome": "x",
        "paths": ["x"], "detail": {"x": "y"}, "request_id": "x", "count": 2, "sealed": true,
        "caller": {"uid": 7}, "claims": {"os": "x"}, "reason": "x", "hash": "0".repeat(64), "extra": 1,
    });
    for (field, value) in edits.as_object().unwrap() {
        offline.verify_changed(|lines| lines[6][field] = value.clone()).fails(1, "row 6 ");
    }
    let fetch =
        column(&parsed(&offline.export), "action").iter().position(|it| it == "secret.fetch");
    offline
        .verify_changed(|lines| lines[fetch.unwrap()]["paths"] = json!(["a b"]))
        .fails(1, "was edited");
}

#[test]
fn a_forger_who_mends_the_hashes_cannot_mend_the_signature() {
    let offline = OfflineVerifier::new();
    let forge = |lines: &mut Vec<Value>| {
        let [before, row] = [2, 1].map(|back| {
            serde_json::from_value::<ChainRow>(lines[lines.len() - back].clone()).unwrap()
        });
        let caller = chain::caller_hash(&row.caller.to_string(), &row.claims.to_string());
        let link = chain::Link {
            seq: row.seq,
            time_millis: row.time.millis(),
            count: 1,
            sealed: false,
            namespace: "",
            actor: "nobody",
            action: "x",
            outcome: "ok",
            paths: "",
            detail: "",
            reason: "",
            request_id: "",
            caller: &caller,
        };
        let (observed, claimed) = (row.caller.to_string(), row.claims.to_string());
        let forged = ChainRow::of(&link, &observed, &claimed, link.hash_after(&before.hash.0));
        *lines.last_mut().unwrap() = json!(forged);
    };
    offline.verify_changed(forge).fails(1, "the last hash is not the signed one");
    let moved = offline.verify_changed(|lines| {
        lines.truncate(9);
        lines[0]["checkpoint"]["seq"] = json!(8);
        lines[0]["checkpoint"]["hash"] = lines[8]["hash"].clone();
    });
    moved.fails(1, "signature is wrong");
    offline.verify(OfflineVerifier::new().export).fails(1, "another vault's");
}

#[test]
fn a_file_that_cannot_be_judged_is_refused_with_the_cause() {
    let offline = OfflineVerifier::new();
    offline.verify("").fails(1, "not the header");
    offline.verify_changed(|lines| drop(lines.remove(0))).fails(1, "not the header");
    offline.verify_changed(|lines| lines[0]["version"] = json!(2)).fails(1, "format version 2");
    offline.verify(b"\r\n\r\ngr\xfc\xdfe").fails(1, "line 3 is neither UTF-8 nor UTF-16");
    offline.verify(vec![b'x'; 5 << 20]).fails(1, "over 4 MiB");
    offline.machine.bursar("audit verify --file log").fails(2, "--public-key");
}

#[test]
fn a_partial_export_says_that_it_is_not_provable_and_each_export_is_recorded() {
    let vault = used_vault();
    let key = vault.bursar("audit public-key").ok().text();
    let partial = [("--actor ci", "filtered", "actor"), ("-n red", "whole vault", "red")];
    for (options, why, name) in partial {
        vault.bursar("audit export -o").arg(name).args(options).ok().says("not provable").says(why);
        let verify = vault.bursar("audit verify --public-key").arg(&key).arg("--file").arg(name);
        verify.fails(1, "not provable").says(why);
    }
    let rows = |name| parsed(&fs::read_to_string(vault.root.join(name)).unwrap()).split_off(1);
    assert_eq!(column(&rows("actor"), "actor"), ["ci"; 3]);
    assert!(!column(&rows("red"), "namespace").contains(&json!("default")));
    assert!(column(&rows("red"), "namespace").contains(&json!("red")));
    vault.bursar("audit export -o actor").fails(1, "exists already");
    vault.owner().lists(
        "audit.query",
        json!({"action": "audit.export", "all_namespaces": true}),
        json!([
            {"actor": OWNER, "namespace": "red", "detail": {"provable": "false"}},
            {"actor": OWNER, "detail": {"format": "jsonl", "actor": "ci"}},
        ]),
    );
}

#[test]
fn csv_keeps_an_agents_text_in_its_cell_and_never_as_a_formula() {
    let vault = used_vault();
    let report = vault.bursar("audit export --action secret.fetch -o log.csv").json();
    assert_has(&report, json!({"rows": 1, "provable": false}));
    let mut sheet = csv::Reader::from_path(vault.root.join("log.csv")).unwrap();
    let rows: Vec<std::collections::HashMap<String, String>> =
        sheet.deserialize().map(Result::unwrap).collect();
    let expected = json!([{
        "actor": "ci", "paths": "a b", "claimed_hostname": "'@host\\u{202e}\\x7f",
        "claimed_reason": "'=cmd|' /C calc'!A0, \"grüße\"\\r\\n\\u{202e}😀",
    }]);
    assert_has(&json!(rows), expected);
}

#[test]
fn the_console_makes_a_decoy_and_exports_in_both_formats() {
    let vault = used_vault();
    let mut console = vault.bursar("").in_terminal();
    console.sees("password").press(OWNER).press("\t").enter(PASSWORD).sees("? help");
    console.press(":").enter("secrets").sees("[Secrets]").press("D").sees("New decoy");
    console
        .press("bait\t")
        .press(&"\x1b[C".repeat(4))
        .press("\t")
        .enter("the wiki")
        .sees("bsr_key_")
        .press("q")
        .no_longer_sees("bsr_key_");
    let decoys = json!([{"memo": "the wiki"}, {"path": "bait", "memo": "the wiki"}]);
    vault.owner().lists("honey.list", json!({}), decoys);

    console.press(":").enter("audit").sees("Audit log");
    console.press("x").sees("new file").submit("").sees("provable with the public key");
    console.press("x").sees("new file").submit("\t\x1b[C").sees("since it is CSV");
    let key = vault.bursar("audit public-key").ok().text();
    vault.bursar("audit verify --file bursar-audit.jsonl --public-key").arg(key).ok();
    assert!(
        fs::read_to_string(vault.root.join("bursar-audit.csv")).unwrap().contains("honey.create")
    );
}
