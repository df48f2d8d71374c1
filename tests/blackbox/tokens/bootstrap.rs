//! The bootstrap token, which acts as an owner for as long as its file exists.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
};

use serde_json::json;

use crate::{
    harness::{Vault, refused_start},
    leaks::files_below,
};

pub const TOKEN: &str = "provisioning-canary-0123456789ab";

/// A vault with no daemon yet, whose config names a file that holds `content`.
pub fn with_token_file(content: &str) -> (Vault, PathBuf) {
    let vault = Vault::stopped("");
    let file = vault.root.join("bootstrap");
    fs::write(&file, content).unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
    fs::write(&vault.config, format!("bootstrap_token_file = '{}'", file.display())).unwrap();
    (vault, file)
}

#[test]
fn a_short_or_readable_file_stops_the_start() {
    let (vault, file) = with_token_file(&format!("{}\n", &TOKEN[1..]));
    let said = refused_start(vault.command());
    assert!(said.contains("shorter than 32") && !said.contains("canary"), "{said}");
    fs::write(&file, TOKEN).unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    assert!(refused_start(vault.command()).contains(file.to_str().unwrap()));
}

#[test]
fn it_provisions_under_a_warning_until_its_file_is_removed() {
    let (mut vault, file) = with_token_file(&format!("\u{feff}{TOKEN}\r\n"));
    vault.start();
    let mut vault = vault.opened();
    let warns = || {
        vault.connect().ok("sys.status", json!({}))["warnings"].to_string().contains("bootstrap")
    };
    let token = json!({"token": TOKEN});
    vault.refuses(&json!({"token": TOKEN[1..]}), "unauthorized");
    let (mut job, mut listener) = (vault.bearer(&token), vault.bearer(&token));
    job.ok("namespace.create", json!({"name": "blue"}));
    let mut admin = vault.add_operator(&mut job, "admin", "admin", "default");
    let key = job.api_key(&["secrets:write"]);
    let rows = json!([{"actor": "bootstrap:token"}]);
    admin.lists("audit.query", json!({"action": "operator.add"}), rows);
    listener.ok("events.subscribe", json!({}));
    assert!(warns());

    fs::remove_file(file).unwrap();
    assert!(!warns());
    job.assert_logged_out("token_revoked");
    vault.refuses(&token, "unauthorized");
    vault.bearer(&key).put("a", "v");
    assert_eq!(listener.next_event()["kind"], "logged_out");
    vault.restart();
    for (name, bytes) in files_below(&vault.state_dir) {
        assert!(!String::from_utf8_lossy(&bytes).contains(TOKEN), "{name}");
    }
}
