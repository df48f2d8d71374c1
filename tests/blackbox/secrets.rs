//! Secrets: values kept byte for byte, their versions, and their listing.

use data_encoding::BASE64;
use serde_json::json;

use crate::harness::{Vault, assert_has, column, text};

#[test]
fn values_come_back_byte_for_byte() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    for value in ["", " padded \n", "crlf\r\n", "\u{feff}bom", "nul\0\u{1b}[2J", "\"\\ü🔑\u{2028}"]
    {
        owner.put("a", value);
        assert_eq!(agent.fetch(&["a"])["a"]["value"], value);
    }
    // The last value is valid UTF-8, but as a JSON string it would not fit in a frame.
    for bytes in [(0..=255).collect(), vec![0xc3], vec![1; 1 << 20]] {
        owner.ok("secret.put", json!({"path": "a", "value_base64": BASE64.encode(&bytes)}));
        let fetched = &agent.fetch(&["a"])["a"];
        assert!(BASE64.decode(text(&fetched["value_base64"]).as_bytes()).unwrap() == bytes);
        assert_eq!(fetched.get("value"), None);
    }
}

#[test]
fn a_rollback_adds_a_version_and_rewrites_none() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    assert_eq!(owner.put("a", "new")["version"], 2);
    assert_eq!(agent.fetch(&["a"])["a"], json!({"value": "new", "version": 2}));
    owner.fails("secret.rollback", json!({"path": "a", "version": 9}), "not_found");
    assert_eq!(owner.ok("secret.rollback", json!({"path": "a", "version": 1}))["version"], 3);
    assert_eq!(agent.fetch(&["a"])["a"], json!({"value": "value-a", "version": 3}));
    let history = [(3, 7), (2, 3), (1, 7)]
        .map(|(version, bytes)| json!({"version": version, "bytes": bytes, "created_by": "owner"}));
    owner.lists("secret.history", json!({"path": "a", "limit": 2}), json!(history));
}

#[test]
fn a_conditional_write_loses_to_an_earlier_one() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let put = |version: u32| json!({"path": "a", "value": "v", "if_version": version});
    owner.fails("secret.put", put(1), "conflict");
    owner.ok("secret.put", put(0));
    owner.fails("secret.put", put(0), "conflict");
    assert_eq!(owner.ok("secret.put", put(1))["version"], 2);
    owner.fails("secret.put", put(1), "conflict");
}

#[test]
fn deleting_destroys_every_version_and_a_fetch_is_all_or_nothing() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a", "b"]);
    owner.put("a", "new");
    owner.ok("secret.delete", json!({"path": "a"}));
    owner.fails("secret.delete", json!({"path": "a"}), "not_found");
    owner.fails("secret.history", json!({"path": "a"}), "not_found");
    let refusal = agent.fetch_fails(&["a", "b"], "not_found");
    assert_eq!(refusal.details["paths"], json!(["a"]));
    assert!(!refusal.whole.to_string().contains("value-b"));
    let sql = "SELECT (SELECT count(*) FROM secret_versions), (SELECT count(*) FROM data_keys)";
    let left: (u32, u32) = vault.database().query_row(sql, [], |row| row.try_into()).unwrap();
    assert_eq!(left, (2, 2));
}

#[test]
fn a_list_filters_pages_and_shows_agents_only_paths() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    for path in ["db/URL", "db/user", "db_x", "dbx"] {
        owner.put(path, "v");
    }
    let mut paths = |params| column(&owner.list("secret.list", params), "path");
    assert_eq!(paths(json!({"limit": 2})), ["a", "b", "c", "db/URL", "db/user", "db_x", "dbx"]);
    assert_eq!(paths(json!({"prefix": "db/", "limit": 1})), ["db/URL", "db/user"]);
    assert_eq!(paths(json!({"prefix": "db_"})), ["db_x"]);
    assert_eq!(paths(json!({"search": "url"})), ["db/URL"]);
    assert!(paths(json!({"prefix": "%"})).is_empty());

    owner.ok("secret.update", json!({"path": "a", "description": "for CI"}));
    owner.put("a", "new");
    owner.lists(
        "secret.list",
        json!({"prefix": "a"}),
        json!([{"version": 2, "description": "for CI"}]),
    );
    assert_eq!(agent.list("secret.list", json!({"prefix": "a"})), [json!({"path": "a"})]);
}

#[test]
fn an_operator_reads_a_value_only_where_that_is_turned_on_and_leaves_a_row() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    owner.put("a", "new");
    owner.fetch_fails(&["a"], "insufficient_scope");
    owner.fails("secret.reveal", json!({"path": "a"}), "insufficient_scope");
    owner.ok("namespace.configure", json!({"read_material": true}));
    assert_has(
        &owner.ok("secret.reveal", json!({"path": "a", "version": 1})),
        json!({"value": "value-a"}),
    );
    let rows = json!([{"outcome": "ok", "paths": ["a"]}, {"outcome": "denied"}]);
    owner.lists("audit.query", json!({"action": "secret.reveal"}), rows);
}
