//! The screens for operators, tokens and services.

use serde_json::{Value, json};

use super::logged_in;
use crate::harness::{PASSWORD, Terminal, Vault, key};

/// Reads the token that is being shown, and closes its window.
#[track_caller]
fn take_token(console: &mut Terminal, prefix: &str) -> Value {
    console.sees("only time").sees(prefix);
    let screen = console.text();
    let shown = screen[screen.find(prefix).unwrap()..].chars();
    let token: String = shown.take_while(|c| c.is_ascii_alphanumeric() || *c == '_').collect();
    console.press(key::ESC).no_longer_sees(prefix);
    json!({"token": token})
}

#[test]
fn an_operator_is_added_promoted_reset_disabled_and_removed() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    console.press(":").enter("operators").sees("owner across the vault");
    console.press("n").sees("New operator").enter("dev");
    console.enter(PASSWORD).submit(PASSWORD).sees_line(&["dev", "auditor in default"]);
    let mut dev = vault.operator("dev");
    console.sees_selected(&["dev"]).press("e").sees("Role of dev");
    console.submit(key::RIGHT).sees("developer in default");
    dev.put("a", "v");

    let new = "another long passphrase";
    console.press("p").sees("Reset the password").enter(new).enter(new).sees("ended their logins");
    dev.assert_logged_out("token_revoked");
    dev.ok("auth.login", json!({"name": "dev", "password": new}));
    console.press("u").sees("Limit dev").enter("4242").sees("only 4242");
    console.press("s").sees("Disable dev?").press("y").sees_selected(&["dev", "disabled"]);
    console.press("r").sees_selected(&["dev", "active"]);
    console.press("d").sees("Remove dev?").press("y").no_longer_sees("developer in default");
    assert!(!console.raw().contains("passphrase"));
}

#[test]
fn a_key_and_a_service_secret_are_shown_once_and_ended() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    console.press(":").enter("tokens").sees("No tokens").press("n").sees("New API key");
    console.press("deploy").press(key::TAB).press(key::TAB).press(" ").press(key::ENTER);
    let mut script = vault.bearer(&take_token(&mut console, "bsr_key_"));
    assert_eq!(script.ok("auth.whoami", json!({}))["scopes"], json!({"default": ["secrets:list"]}));
    console.sees_selected(&["api_key", "active"]).press("r").sees("Revoke").press("y");
    console.sees_selected(&["api_key", "revoked"]);
    script.assert_logged_out("token_revoked");

    console.press(":").enter("services").sees("No services").press("n").sees("New service");
    console.press("sync").press(key::TAB).press(" ").press(key::ENTER);
    let first = take_token(&mut console, "bsr_cs_");
    console.sees_selected(&["sync"]).press("r").sees("Rotate").press(key::LEFT).press(key::ENTER);
    let second = take_token(&mut console, "bsr_cs_");
    script.fails("auth.service", json!({"secret": first["token"]}), "token_expired");
    script.ok("auth.service", json!({"secret": second["token"]}));
    console.press("d").sees("Remove sync?").press("y").sees("No services");
    script.assert_logged_out("token_revoked");
}
