//! Operators, passwords, keys, services and project tokens from the command line.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use super::{approve, vault_with_secrets};
use crate::harness::{OWNER, PASSWORD, Vault, assert_has, text};

const NEW: &str = "another long passphrase";

#[test]
fn an_operator_is_added_changes_their_password_and_is_removed() {
    let vault = Vault::unsealed();
    vault.log_in();
    let dev = |words: &str| vault.bursar(words).env("BURSAR_HOME", vault.root.join("dev"));
    vault.bursar("operator add dev --role developer").stdin(PASSWORD).ok();
    dev("login dev").stdin(PASSWORD).ok();
    dev("operator list").fails(77, "operators:read");
    vault.bursar("operator set-role dev auditor").ok();
    dev("operator list").ok().prints("auditor in default").prints("owner across the vault");

    let file = vault.root.join("new");
    fs::write(&file, NEW).unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
    dev("password").stdin(PASSWORD).fails(2, "--password-file");
    dev("password --password-file new").stdin(PASSWORD).ok();
    assert_eq!(dev("whoami").json()["subject"], "dev");
    vault.bursar("operator disable dev").ok();
    dev("login dev").stdin(NEW).fails(77, "not accepted");
    vault.bursar("operator enable dev").ok();
    dev("login dev").stdin(NEW).ok();
    vault.bursar("operator reset-password dev").stdin(PASSWORD).ok();
    dev("whoami").fails(77, "bursar login");
    assert_eq!(vault.bursar("operator pin dev 4242").json()["uid"], 4242);
    vault.bursar("operator remove dev").ok();
    vault.bursar("operator remove").arg(OWNER).fails(1, "last owner");

    vault.bursar("recover --password-file new").arg(OWNER).stdin(vault.shares.join("\n")).ok();
    vault.bursar("login").arg(OWNER).stdin(NEW).ok();
}

#[test]
fn recovery_at_a_prompt_outlives_a_share_given_twice() {
    let vault = Vault::unsealed();
    let mut terminal = vault.bursar("recover").arg(OWNER).in_terminal();
    terminal.answer_hidden("assword", NEW).answer_hidden("again", NEW);
    terminal.answer_hidden("1 of 2", &vault.shares[0]);
    terminal.answer_hidden("2 of 2", &vault.shares[0].to_lowercase()).sees("already");
    terminal.answer_hidden("2 of 2", &vault.shares[1]).exits(0);
    vault.bursar("login").arg(OWNER).stdin(NEW).ok();
}

#[test]
fn each_token_is_printed_alone_used_and_revoked() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    let with = |token: &str, words: &str| vault.bursar(words).env("BURSAR_TOKEN", token);
    let key = vault.bursar("token create deploy --scope secrets:list,secrets:write --ttl 1h");
    let key = key.ok().says("only time").text();
    with(&key, "secret put c").stdin("v").ok();
    vault.bursar("token revoke").arg(key.split('_').nth(2).unwrap()).ok();
    with(&key, "secret list").fails(77, "revoked");
    vault.bursar("token list").ok().prints("deploy").prints("revoked");

    let secret = vault.bursar("service add sync --scope secrets:list,audit:read").ok().text();
    with(&secret, "secret list").ok().prints("c");
    let access = with(&secret, "service mint --scope audit:read").json();
    assert_has(&access, json!({"kind": "access", "scopes": ["audit:read"]}));
    with(&text(&access["token"]), "secret list").fails(77, "secrets:list");
    let next = vault.bursar("service rotate sync --overlap 0").ok().text();
    with(&secret, "secret list").fails(77, "expired");
    vault.bursar("service list").ok().prints("sync");
    vault.bursar("service remove sync").ok();
    with(&next, "secret list").fails(77, "revoked");

    vault.bursar("project discover a -p app").fails(75, "waiting for an operator");
    approve(&mut owner);
    let token = vault.bursar("project discover a -p app").ok().text();
    assert_eq!(with(&token, "get a -p app").ok().text(), "value-a");
    with(&token, "get b -p app").fails(77, "this token is for a");
    vault.bursar("project revoke app").ok().says("1 grant and 1 token");
    with(&token, "get a -p app").fails(77, "revoked");
}

#[test]
fn a_login_that_a_seal_ended_is_not_listed_as_active() {
    let mut vault = Vault::unsealed();
    vault.log_in();
    vault.restart();
    vault.unseal();
    let stopped = json!({"stopped_because": "this login ended when the vault was sealed"});
    let listed = json!([{"stopped_because": null}, stopped]);
    vault.owner().lists("token.list", json!({"kind": "refresh"}), listed);
    vault.log_in();
    vault.bursar("token list --kind refresh").ok().prints("stopped");
}
