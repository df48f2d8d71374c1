//! Signed checkpoints: when they are made, how they leave the vault, and the rollback they expose.

use std::{fs, path::Path, time::Duration};

use data_encoding::BASE64URL_NOPAD;
use ed25519_dalek::{Signature, VerifyingKey};
use serde_json::{Value, json};

use crate::harness::{Vault, assert_has, text, wait_for, wait_until};

const TO_FILE: &str = "[audit]\nanchor_file = 'anchors'";

fn checkpoints_in(file: &Path) -> Vec<Value> {
    let lines = fs::read_to_string(file).unwrap_or_default();
    lines.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

fn last_seq(vault: &Vault) -> u64 {
    vault.database().query_row("SELECT max(seq) FROM audit_log", [], |row| row.get(0)).unwrap()
}

#[track_caller]
fn wait_until_anchored(vault: &Vault, seq: u64) -> Value {
    wait_for("the checkpoint is anchored", || {
        checkpoints_in(&vault.root.join("anchors")).pop().filter(|last| last["seq"] == seq)
    })
}

fn warnings(vault: &Vault) -> String {
    vault.connect().ok("sys.status", json!({}))["warnings"].to_string()
}

/// The script runs in the vault's temporary folder.
fn vault_with_anchor_command(script: &str) -> Vault {
    let mut vault = Vault::stopped("");
    let command = json!(["/bin/sh", "-c", format!("cd \"$0\"; {script}"), vault.root]);
    fs::write(&vault.config, format!("{TO_FILE}\nanchor_command = {command}")).unwrap();
    vault.start();
    vault.opened()
}

#[test]
fn checkpoints_are_made_at_intervals_at_a_seal_and_at_a_stop() {
    let mut vault = Vault::with_clock_and_config(TO_FILE).opened();
    wait_until_anchored(&vault, last_seq(&vault));
    let (mut owner, ..) = vault.populate();
    let key = text(&owner.ok("audit.public_key", json!({}))["public_key"]);
    vault.advance(Duration::from_mins(10));
    let signed = wait_until_anchored(&vault, last_seq(&vault));

    // The signature is over the text that the manual gives.
    let (millis, seq, hash) = (vault.now() * 1_000, &signed["seq"], text(&signed["hash"]));
    let message = format!("bursar-checkpoint-v1|{millis}|{seq}|{hash}|0|{}|", "0".repeat(64));
    let bytes = |text: &str| BASE64URL_NOPAD.decode(text.as_bytes()).unwrap();
    let signature = Signature::from_slice(&bytes(&text(&signed["signature"]))).unwrap();
    let verifier = VerifyingKey::try_from(&bytes(&key)[..]).unwrap();
    verifier.verify_strict(message.as_bytes(), &signature).unwrap();

    vault.connect().ok("sys.seal", json!({}));
    wait_until_anchored(&vault, last_seq(&vault));
    vault.unseal();
    vault.owner().ok("key.rotate", json!({}));
    vault.stop();
    let all = checkpoints_in(&vault.root.join("anchors"));
    assert_eq!(all.len(), 4);
    assert_has(&all[3], json!({"seq": last_seq(&vault), "signer": key}));
}

#[test]
fn an_anchor_exposes_a_database_that_was_rolled_back() {
    let mut vault = Vault::with_config(TO_FILE).opened();
    vault.populate();
    vault.stop();
    let (database, copy) = (vault.state_dir.join("vault.db"), vault.root.join("copy"));
    fs::copy(&database, &copy).unwrap();
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    (0..20).for_each(|_| drop(owner.put("a", "to be hidden")));
    vault.log_in();
    vault.bursar("audit verify --anchor anchors").ok().prints("matched");
    owner.lists("alarm.list", json!({}), json!([]));
    vault.stop();

    fs::copy(&copy, &database).unwrap();
    vault.start();
    vault.unseal();
    let mut owner = vault.owner();
    wait_until("the unseal notices", || !owner.list("alarm.list", json!({})).is_empty());
    vault.log_in();
    // The old copy is consistent, so it passes when no anchor is given.
    vault.bursar("audit verify").ok();
    vault.bursar("audit verify --anchor anchors").fails(1, "rolled back");
    let key = vault.bursar("audit public-key").ok().text();
    let offline = |name: &str| {
        vault.bursar("audit export -o").arg(name).ok();
        let verify = vault.bursar("audit verify --public-key").arg(&key).arg("--file").arg(name);
        verify.clone().ok();
        verify.args("--anchor anchors").fails(1, "rolled back");
    };
    offline("short");

    // The rollback is still found after the log has grown past the anchored rows.
    (0..40).for_each(|_| drop(owner.put("a", "padding")));
    vault.bursar("audit verify --anchor anchors").fails(1, "the log holds another");
    offline("long");
    let alarms = owner.list("alarm.list", json!({}));
    assert!(alarms.iter().all(|alarm| alarm["kind"] == "audit_tampered"), "{alarms:?}");
}

#[test]
fn an_anchor_that_proves_nothing_is_refused_and_raises_no_alarm() {
    let (vault, other) = (Vault::unsealed(), Vault::unsealed());
    vault.log_in();
    let line = vault.bursar("audit checkpoint").ok().text();
    let mut forged: Value = serde_json::from_str(&line).unwrap();
    forged["seq"] = json!(900);
    let foreign = other.owner().ok("audit.checkpoint", json!({}));
    let verify = |content: String| {
        fs::write(vault.root.join("anchors"), content).unwrap();
        vault.bursar("audit verify --anchor anchors")
    };
    verify(format!("\u{feff}\r\n{line}\r\n")).ok().prints("1 anchored checkpoint matched");
    verify("\n".into()).fails(1, "holds no checkpoint");
    verify(format!("{line}{}", &line[..50])).fails(1, "line 2: this is not a checkpoint");
    verify(format!("{line}{forged}")).fails(1, "signature is wrong");
    verify(foreign.to_string()).fails(1, "another vault's");
    vault.bursar("audit verify --anchor nowhere").fails(1, "nowhere");
    vault
        .bursar("audit verify --public-key")
        .arg(text(&foreign["signer"]))
        .fails(1, "another vault");
    let mut owner = vault.owner();
    assert!(owner.call("audit.compare", json!({"checkpoints": [forged]})).is_err());
    owner.lists("alarm.list", json!({}), json!([]));
}

#[test]
fn a_command_that_fails_is_reported_and_tried_again() {
    let vault = vault_with_anchor_command("echo hunter2 >&2; test -e mended && cat >> handed");
    wait_until("the status warns", || warnings(&vault).contains("audit.anchor_command"));
    let checkpoint = vault.owner().ok("audit.checkpoint", json!({}));
    fs::write(vault.root.join("mended"), "").unwrap();
    wait_until("the command has it", || {
        checkpoints_in(&vault.root.join("handed")).contains(&checkpoint)
    });
    wait_until("the warning goes", || !warnings(&vault).contains("anchor"));
    assert!(!vault.output().contains("hunter2"));
}

#[test]
fn a_command_that_hangs_holds_up_no_call_no_other_anchor_and_no_stop() {
    let mut vault =
        vault_with_anchor_command("sleep 600 & echo $! > pid.new; mv pid.new pid; wait");
    let pid = wait_for("the command runs", || fs::read_to_string(vault.root.join("pid")).ok());
    vault.populate().0.ok("sys.seal", json!({}));
    wait_until_anchored(&vault, last_seq(&vault));
    vault.stop();
    wait_until("what the command started is ended", || {
        fs::read(format!("/proc/{}/cmdline", pid.trim())).unwrap_or_default().is_empty()
    });
}

#[test]
fn a_checkpoint_that_missed_its_anchor_gets_there_after_a_restart() {
    let config = "[audit]\nanchor_file = 'away/anchors'";
    let mut vault = Vault::with_config(config).opened();
    wait_until("the status warns", || warnings(&vault).contains("audit.anchor_file"));
    vault.stop();
    let (seq, file) = (last_seq(&vault), vault.root.join("away/anchors"));
    fs::create_dir(vault.root.join("away")).unwrap();
    fs::write(&file, "{\"time\":\"a line that a crash cut sh").unwrap();
    vault.start();
    vault.unseal();
    wait_until("it is anchored", || checkpoints_in(&file).iter().any(|line| line["seq"] == seq));
}

#[test]
#[ignore = "needs git"]
fn the_git_script_in_the_manual_commits_and_pushes_each_checkpoint() {
    let manual = include_str!("../../docs/guides/anchor-audit-log.md");
    let script = manual.split("```sh\n").nth(1).unwrap().split("```").next().unwrap();
    let mut vault = vault_with_anchor_command(&script.replace("/var/lib/bursar-anchors", "clone"));
    vault.program("git").args("init --bare remote").ok();
    vault.program("git").args("clone remote clone").ok();
    vault.log_in();
    let line = vault.bursar("audit checkpoint").ok().text();
    let pushed = vault.program("git").args("-C remote show HEAD:checkpoints.jsonl");
    wait_until("it is pushed", || pushed.clone().run().text().contains(&line));
    fs::write(vault.root.join("pulled"), pushed.ok().stdout).unwrap();
    vault.bursar("audit verify --anchor pulled").ok();
    vault.stop();
}
