//! `bursar import`, and importing in the console.

use std::fs;

use serde_json::json;

use crate::harness::{Connection, OWNER, PASSWORD, Vault, column, key};

fn vault_for_import() -> (Vault, Connection) {
    let vault = Vault::unsealed();
    vault.log_in();
    let mut owner = vault.owner();
    owner.ok("namespace.configure", json!({"read_material": true}));
    (vault, owner)
}

#[test]
fn the_three_formats_give_the_same_values() {
    let (vault, mut owner) = vault_for_import();
    let files = [
        ("env", "export PIN=0123\nKEY=old\nKEY=\"ü\\n${X}\" # note\n"),
        ("json", "{\"PIN\": \"0123\", \"KEY\": 1.10,\n\"KEY\": \"ü\\n${X}\"}"),
        ("yaml", "# note\nPIN: 0123\nKEY: old\nKEY: |-\n  ü\n  ${X}\n"),
    ];
    for (format, content) in files {
        let saved = format!("\u{feff}{}", content.replace('\n', "\r\n"));
        fs::write(
            vault.root.join(format!("in.{format}")),
            saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        )
        .unwrap();
        vault
            .bursar(&format!("import in.{format} --prefix {format}/"))
            .ok()
            .says("the last one wins")
            .prints(&format!("{format}/PIN"));
        for (name, value) in [("PIN", "0123"), ("KEY", "ü\n${X}")] {
            assert_eq!(
                owner.ok("secret.reveal", json!({"path": format!("{format}/{name}")}))["value"],
                value
            );
        }
    }
    vault.bursar("import in.env --dry-run").ok().says("not expanded");
}

#[test]
fn it_is_all_or_nothing_and_replaces_only_when_told() {
    let (vault, mut owner) = vault_for_import();
    owner.put("B", "kept");
    owner.ok("secret.put", json!({"path": "TRAP", "value": "bait", "honey": true}));
    let import = |options: &str, text: &str| vault.bursar("import -").args(options).stdin(text);
    import("--dry-run", "A=1\nB=2").ok().prints("new      A").prints("exists   B");
    import("", "A=1\nB=2").fails(1, "--overwrite");
    import("--overwrite", "A=1\nTRAP=2").fails(1, "decoy");
    for (options, broken) in [
        ("", "A=1\nhunter2"),
        ("", "{\"A\": 1,\n\"C\": [\"hunter2\"}"),
        ("--format yaml", "A: 1\nC: &hunter2"),
    ] {
        assert!(!import(options, broken).fails(1, "line 2 ").stderr.contains("hunter2"));
    }
    assert_eq!(column(&owner.list("secret.list", json!({})), "version"), [1, 1]);

    import("--overwrite", "A=1\nB=2").ok().prints("replace  B");
    assert_eq!(column(&owner.list("secret.list", json!({})), "version"), [1, 2, 1]);
    assert_eq!(
        owner.list("audit.query", json!({"action": "secret.import"}))[0]["paths"],
        json!(["A", "B"])
    );
}

#[test]
fn the_console_shows_what_would_change_first() {
    let (vault, mut owner) = vault_for_import();
    fs::write(vault.root.join(".env"), "TOKEN=hunter2\n").unwrap();
    let mut console = vault.bursar("").in_terminal();
    console
        .sees("Log in")
        .enter(OWNER)
        .enter(PASSWORD)
        .sees("Overview")
        .press("5")
        .sees("No secrets yet");
    console.press("i").press(key::ENTER).submit("shop/").sees_line(&["new", "shop/TOKEN"]);
    assert!(owner.list("secret.list", json!({})).is_empty());
    console.press("y").sees("imported 1 secret");
    assert_eq!(owner.ok("secret.reveal", json!({"path": "shop/TOKEN"}))["value"], "hunter2");
    assert!(!console.raw().contains("hunter2"));
}
