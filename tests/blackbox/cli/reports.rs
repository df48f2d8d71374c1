//! What scripts and terminals rely on: exit codes, JSON, colour, and the escaping of hostile text.

use serde_json::{Value, json};

use super::{pending, vault_with_secrets};
use crate::harness::{Vault, assert_has};

#[test]
fn each_kind_of_failure_has_its_exit_code_and_its_json() {
    let (mut vault, mut owner) = vault_with_secrets();
    vault.log_in();
    let fails = |vault: &Vault, command: &str, exit: i32, code: &str| {
        vault.bursar(command).fails(exit, "error: ").says("hint: ");
        let said = vault.bursar(command).arg("--json").fails(exit, code).stderr;
        let report: Value = serde_json::from_str(&said).unwrap();
        assert_eq!(report["error"]["data"]["code"], code, "{report}");
        report
    };
    fails(&vault, "policy delete none", 1, "not_found");
    fails(&vault, "secret delete a", 2, "usage");
    let report = fails(&vault, "get a -p app", 75, "pending_approval");
    assert_eq!(report["error"]["data"]["details"]["grant_id"], pending(&mut owner));
    fails(&vault, "secret reveal a", 77, "insufficient_scope");
    vault.restart();
    fails(&vault, "grant list", 75, "sealed");
    vault.stop();
    fails(&vault, "status", 69, "unreachable");
    fails(&vault, "get a -p app --wait", 69, "unreachable");
    vault.bursar("").in_terminal().exits(69).sees("cannot reach the daemon");
    vault.bursar("").fails(2, "needs a terminal");
    vault.bursar("get ../a -p app").fails(2, "../a");
}

#[test]
fn every_list_is_a_page_in_json_even_when_empty() {
    let vault = Vault::unsealed();
    vault.log_in();
    for noun in ["secret", "agent", "policy", "grant", "alarm"] {
        assert_eq!(vault.bursar(noun).arg("list").json(), json!({"items": [], "next": null}));
        assert!(vault.bursar(noun).arg("list").ok().says("no ").stdout.is_empty());
    }
    assert_has(&vault.bursar("status").json(), json!({"sealed": false, "vault_id": vault.id}));
}

#[test]
fn colour_is_for_terminals_that_want_it() {
    let vault = Vault::unsealed();
    for (command, exit) in [("status", 0), ("grant list", 77)] {
        let raw = |colourless: &str| {
            vault.bursar(command).env("NO_COLOR", colourless).in_terminal().exits(exit).raw()
        };
        assert!(raw("").contains('\x1b') && !raw("1").contains('\x1b'));
        let piped = vault.bursar(command).run();
        assert!(!(piped.text() + &piped.stderr).contains('\x1b'));
    }
}

#[test]
fn hostile_text_is_shown_as_escapes_and_kept_in_json() {
    const HOSTILE: &str = "ok\x1b]0;title\x07\r\nstatus approved\u{9b}2J\u{202e}";
    const SHOWN: &str = r"ok\x1b]0;title\x07\r\nstatus approved\x9b2J\u{202e}";
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    vault.bursar("get a -p app --reason").arg(HOSTILE).fails(75, "waiting");
    let id = pending(&mut owner);
    vault.bursar("grant show").arg(&id).ok().prints(SHOWN);
    assert!(vault.bursar("grant list --json").ok().stdout.is_ascii());
    assert_eq!(vault.bursar("grant list").json()["items"][0]["reason"], HOSTILE);

    vault.bursar("grant deny").arg(&id).arg("--reason").arg(HOSTILE).ok();
    vault.bursar("get a -p app").fails(77, SHOWN);
    assert!(vault.bursar("get a -p app --json").fails(77, "access_denied").stderr.is_ascii());
    vault.bursar("secret update a --description").arg(HOSTILE).ok();
    vault.bursar("secret list").ok().prints(SHOWN);
}
