//! `bursar run`: where variables come from, masking, files and watching.

use std::{fs, os::unix::process::ExitStatusExt};

use nix::sys::signal::Signal;
use serde_json::json;

use super::vault_with_grant;
use crate::harness::{Cli, Vault, has_ended, key};

fn sh(vault: &Vault, options: &str, script: &str) -> Cli {
    vault.bursar("run").args(options).args("-- sh -c").arg(script)
}

#[test]
fn options_override_an_env_file_which_overrides_the_manifest() {
    let (vault, _) = vault_with_grant(&[("one", "1"), ("db", r#"{"user": "app", "port": 5432}"#)]);
    fs::write(
        vault.root.join("bursar.toml"),
        "project = \"app\"\n[env]\nA = \"one\"\nB = \"one\"\nC = \"one\"\n",
    )
    .unwrap();
    fs::write(vault.root.join("refs"), "B=bursar://db#user\r\nC=plain\r\nD=plain\r\n").unwrap();
    assert_eq!(
        sh(&vault, "--env-file refs -e C=db#port", "echo $A $B $C $D").ok().text(),
        "1 app 5432 plain\n"
    );
    sh(&vault, "-e A=db#nope", "true").fails(1, "no field `nope`");
    fs::write(vault.root.join("bursar.toml"), "project = \"app\"\n[env]\nA = \"no good\"\n")
        .unwrap();
    sh(&vault, "", "true").fails(1, "line 3");
}

#[test]
fn a_file_stays_off_the_disk_and_no_token_is_inherited() {
    let (vault, _) = vault_with_grant(&[("binary", "a\0b")]);
    sh(&vault, "-e KEY=binary", "true").fails(1, "--file KEY=binary");
    let token = vault.bursar("project discover -p app binary").ok().text();
    for options in ["--file KEY=binary", "--file KEY=binary --mask"] {
        let script = "od -An -tx1 $KEY; stat -f -c %T $KEY; stat -c 'mode %a' $KEY; env";
        let seen = sh(&vault, options, script)
            .env("BURSAR_TOKEN", token.trim())
            .env("COPY", token.trim())
            .ok();
        assert!(
            !seen.prints("61 00 62").prints("tmpfs").prints("mode 400").text().contains("bsr_pt_")
        );
    }
}

#[test]
fn masking_covers_both_streams_and_keeps_the_way_that_the_command_ends() {
    let (vault, _) = vault_with_grant(&[("key", "open sesame/42"), ("pem", "first\nsecond")]);
    let script = "printf 'open ses'; printf 'ame/42 '; printf %s \"$K\" | base64; echo \"<$P>\" >&2; cat; exit 7";
    let ran = sh(&vault, "--mask -e K=key -e P=pem", script)
        .stdin("open%20sesame%2F42 open")
        .run()
        .exits(7);
    assert_eq!((ran.text().as_str(), ran.stderr.as_str()), ("*** ***\n*** open", "<***>\n"));
    for (name, signal) in [("TERM", 15), ("KILL", 9)] {
        let killed =
            sh(&vault, "--mask -e K=key", &format!("kill -{name} $$")).command().output().unwrap();
        assert_eq!(killed.status.signal(), Some(signal));
    }
    vault.bursar("run --mask -e K=key -- ./no-such-program").run().exits(127).says("cannot run");
}

#[test]
fn a_masked_command_on_a_terminal_still_has_one() {
    let (vault, _) = vault_with_grant(&[("pem", "first\nsecond")]);
    let script = "test -t 0 -a -t 1 -a -t 2 && echo \"<$P>\" >/dev/tty; printf 'go on? f'; read answer; echo got $answer
        trap 'stty size' WINCH; trap 'echo usr1' USR1; trap 'exit 5' INT; echo ready; while :; do sleep 0.1; done";
    let mut terminal = sh(&vault, "--mask -e P=pem", script).in_terminal();
    terminal.sees("<***>").sees("go on? f").enter("yes").sees("got yes").sees("ready");
    terminal
        .resize(90, 33)
        .sees("33 90")
        .signal(Signal::SIGUSR1)
        .sees("usr1")
        .press(key::CTRL_C)
        .exits(5);
    assert!(terminal.echoes() && !terminal.raw().contains("second"));
}

#[test]
fn a_watched_command_that_a_suspension_stops_says_where_to_look() {
    let (vault, mut owner) = vault_with_grant(&[("key", "one")]);
    let mut job = sh(&vault, "--watch -e K=key", "echo has $K >&2; exec sleep 600").spawn();
    job.says("has one");
    let agent = owner.list("agent.list", json!({})).remove(0);
    owner.ok("agent.suspend", json!({"name": agent["name"]}));
    job.finish().exits(77).says("the command was stopped").says("may have been suspended");
}

#[test]
fn watch_restarts_on_a_change_lasts_through_a_restart_and_stops_with_the_grant() {
    let (mut vault, mut owner) = vault_with_grant(&[("key", "one")]);
    let mut job = sh(&vault, "--watch -e K=key", "echo has $K >&2; exec sleep 600").spawn();
    job.says("has one");
    owner.put("key", "two");
    job.says("has two");
    vault.restart();
    vault.unseal();
    let mut owner = vault.owner();
    owner.put("key", "three");
    job.says("has three");
    owner.ok("project.revoke", json!({"project": "app"}));
    assert_eq!(
        job.finish().exits(77).says("the command was stopped").stderr.matches("has t").count(),
        2
    );
    assert!(owner.list("grant.list", json!({"status": "pending"})).is_empty());
}

#[test]
fn watch_stops_all_that_the_command_started() {
    let (vault, mut owner) = vault_with_grant(&[("key", "one")]);
    let script =
        "(setsid sleep 600 & echo $! > orphan); sleep 600 & echo $! > child; echo up >&2; wait";
    let mut job = sh(&vault, "--watch -e K=key", script).spawn();
    job.says("up");
    let pids = ["orphan", "child"]
        .map(|file| fs::read_to_string(vault.root.join(file)).unwrap().trim().parse().unwrap());
    assert_eq!(pids.map(has_ended), [false; 2]);
    owner.ok("project.revoke", json!({"project": "app"}));
    job.finish().exits(77);
    assert_eq!(pids.map(has_ended), [true; 2]);
}

#[test]
fn watch_kills_what_ignores_sigterm() {
    let (vault, mut owner) = vault_with_grant(&[("key", "one")]);
    let script =
        "trap '' TERM; echo up >&2; while :; do sleep 600 & echo $! >> pids; sleep 0.2; done";
    let mut job = sh(&vault, "--watch -e K=key", script).spawn();
    job.says("up");
    owner.ok("project.revoke", json!({"project": "app"}));
    job.finish().exits(77);
    let pids = fs::read_to_string(vault.root.join("pids")).unwrap();
    assert!(pids.lines().count() > 1 && pids.lines().all(|pid| has_ended(pid.parse().unwrap())));
}
