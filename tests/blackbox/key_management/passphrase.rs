//! The passphrase: given at a prompt, read when the daemon starts, and replaced after it is lost.

use std::{fs, os::unix::fs::PermissionsExt, time::Duration};

use serde_json::{Value, json};

use super::{PASSPHRASE, private_file, rekey, set_passphrase};
use crate::harness::{OWNER, PASSWORD, Vault, assert_has, contains, text};

const OTHER: &str = "another passphrase, just as long";

fn with_passphrase(mut vault: Vault) -> Vault {
    set_passphrase(&vault, &mut vault.owner());
    vault.restart();
    vault
}

fn try_passphrase(vault: &Vault, passphrase: &str) -> bool {
    vault.connect().call("sys.unseal_passphrase", json!({"passphrase": passphrase})).is_ok()
}

fn status(vault: &Vault) -> Value {
    vault.connect().ok("sys.status", json!({}))
}

fn alarms(vault: &Vault) -> Vec<Value> {
    vault.owner().list("alarm.list", json!({"all_namespaces": true}))
}

#[test]
fn it_is_set_changed_and_removed_only_with_more_than_a_login() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.fails("passphrase.set", json!({"passphrase": PASSPHRASE}), "forbidden");
    owner.fails(
        "passphrase.set",
        json!({"passphrase": PASSPHRASE, "shares": vault.shares[..1]}),
        "invalid_share",
    );
    owner.fails(
        "passphrase.set",
        json!({"passphrase": "short", "shares": vault.shares}),
        "invalid_params",
    );
    set_passphrase(&vault, &mut owner);
    owner.fails(
        "passphrase.set",
        json!({"passphrase": OTHER, "current": "a wrong one"}),
        "unauthorized",
    );
    owner.ok("passphrase.set", json!({"passphrase": OTHER, "current": PASSPHRASE}));

    vault.restart();
    assert!(!try_passphrase(&vault, PASSPHRASE) && status(&vault)["sealed"] == true);
    assert!(try_passphrase(&vault, OTHER) && alarms(&vault).is_empty());
    let mut owner = vault.owner();
    owner.fails("passphrase.remove", json!({}), "forbidden");
    assert_eq!(owner.ok("passphrase.remove", json!({"shares": vault.shares}))["passphrase"], false);

    vault.restart();
    assert!(!try_passphrase(&vault, OTHER));
    vault.unseal();
    assert!(alarms(&vault).is_empty());
    vault.stop();
    let stored = fs::read(vault.state_dir.join("vault.db")).unwrap();
    assert!(
        ![PASSPHRASE, OTHER]
            .iter()
            .any(|it| contains(&stored, it.as_bytes()) || vault.output().contains(it))
    );
}

#[test]
fn shares_in_its_place_raise_an_alarm_and_allow_a_new_one_for_a_while() {
    let mut vault = with_passphrase(Vault::unsealed_with_clock());
    vault.unseal();
    assert_has(&json!(alarms(&vault)), json!([{"kind": "recovery"}]));
    let mut owner = vault.owner();
    assert_eq!(
        owner.ok("passphrase.set", json!({"passphrase": OTHER}))["recovery_until"],
        Value::Null
    );
    owner.fails("passphrase.set", json!({"passphrase": PASSPHRASE}), "forbidden");

    vault.restart();
    vault.unseal();
    vault.advance(Duration::from_mins(30));
    vault.owner().fails("passphrase.set", json!({"passphrase": PASSPHRASE}), "forbidden");
}

#[test]
fn it_goes_on_working_after_a_rekey() {
    let mut vault = Vault::unsealed();
    let mut owner = vault.owner();
    set_passphrase(&vault, &mut owner);
    rekey(&mut vault, &mut owner, 1, 1);
    vault.restart();
    assert!(try_passphrase(&vault, PASSPHRASE) && alarms(&vault).is_empty());
}

#[test]
fn shares_that_would_no_longer_work_are_noticed_though_nobody_uses_them() {
    let mut vault = with_passphrase(Vault::unsealed());
    vault.stop();
    vault.edit("UPDATE vault SET wrapped_root = zeroblob(60)");
    vault.start();
    assert!(try_passphrase(&vault, PASSPHRASE));
    assert_has(&json!(alarms(&vault)), json!([{"kind": "row_tampered"}]));
    vault.owner().fails("backup.create", json!({}), "tampered");
}

#[test]
fn a_file_opens_the_vault_at_start_and_never_after_a_seal() {
    let mut vault = with_passphrase(Vault::with_config("passphrase_file = 'passphrase'").opened());
    assert!(text(&status(&vault)["warnings"][0]).contains("there is no file"));

    let file = private_file(&vault, "passphrase", format!("\u{feff}{PASSPHRASE}\r\n\r\n"));
    vault.restart();
    assert_has(&status(&vault), json!({"sealed": false, "warnings": []}));
    vault.connect().ok("sys.seal", json!({}));
    assert_eq!(status(&vault)["sealed"], true);

    for (content, mode, cause) in
        [(OTHER, 0o600, "the passphrase is wrong"), (PASSPHRASE, 0o644, "chmod go-rwx")]
    {
        fs::write(&file, content).unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(mode)).unwrap();
        vault.restart();
        let status = status(&vault);
        assert!(
            status["sealed"] == true && text(&status["warnings"][0]).contains(cause),
            "{status}"
        );
    }
    vault.unseal();
}

#[test]
fn a_systemd_credential_does_the_same() {
    let mut vault = with_passphrase(Vault::unsealed());
    vault.stop();
    private_file(&vault, "passphrase", PASSPHRASE);
    let mut command = vault.command();
    command.env("CREDENTIALS_DIRECTORY", &vault.root);
    vault.start_with(command);
    assert_eq!(status(&vault)["sealed"], false);
}

#[test]
fn on_the_command_line() {
    let mut vault = Vault::unsealed();
    vault.log_in();
    private_file(&vault, "first", PASSPHRASE);
    vault.bursar("passphrase set").stdin(PASSPHRASE).fails(2, "only one secret");
    vault.bursar("passphrase set --passphrase-file first").stdin(vault.shares.join("\n")).ok();
    vault.bursar("seal").ok();
    vault.bursar("unseal --passphrase").stdin(OTHER).fails(77, "the passphrase is wrong");
    vault.bursar("unseal --passphrase-file first").ok().says("the vault is unsealed");

    vault.restart();
    let mut terminal = vault.bursar("unseal").in_terminal();
    terminal.sees("is a recovery").answer_hidden("share 1 of 2", &vault.shares[0]);
    terminal.answer_hidden("share 2 of 2", &vault.shares[1]).sees("[y/N]").enter("y");
    terminal.sees("operator's name").enter(OWNER).answer_hidden("password:", PASSWORD);
    terminal.answer_hidden("new passphrase:", OTHER).answer_hidden("again:", OTHER);
    terminal.sees("the passphrase is set").exits(0);
    assert!(try_passphrase(&vault, OTHER));

    vault.log_in();
    vault.bursar("passphrase remove").stdin(vault.shares.join("\n")).ok().says("only the shares");
    assert_eq!(status(&vault)["passphrase"], false);
}
