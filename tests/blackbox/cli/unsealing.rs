//! `init`, `unseal` and `seal`: from prompts, standard input, files and a folder.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use crate::harness::{PASSWORD, Vault, assert_has, key};

#[test]
fn init_and_unseal_at_prompts_show_nothing_that_is_typed() {
    let vault = Vault::empty();
    let mut init = vault.bursar("init --shares 3 --threshold 2").in_terminal();
    init.sees("owner's name:").enter("ada");
    init.answer_hidden("new password:", PASSWORD).answer_hidden("again:", "something else");
    init.sees("the two differ").answer_hidden("new password:", PASSWORD);
    init.answer_hidden("again:", PASSWORD).exits(0);
    assert!(!init.raw().contains(PASSWORD));
    let printed = init.raw();
    let shares: Vec<_> = printed.lines().filter(|line| line.starts_with("bsr_share_")).collect();

    let mut unseal = vault.bursar("unseal").in_terminal();
    unseal.answer_hidden("share 1 of 2", shares[0]).answer_hidden("share 2 of 2", shares[0]);
    unseal.sees("share 1 has already been given").sees("still count");
    let (start, rest) = shares[2].split_at(50);
    unseal.answer_hidden("share 2 of 2", &format!("{start}\r\r  {rest}"));
    unseal.exits(0).sees("the vault is unsealed");
    assert!(!unseal.raw().contains(start) && !unseal.raw().contains(rest));
    vault.bursar("login ada").stdin(PASSWORD).ok();
}

#[test]
fn shares_pasted_beyond_the_quorum_never_reach_the_shell() {
    let vault = Vault::initialised();
    let script = r#""$0" unseal; echo ready; read line; echo "the shell got <$line>""#;
    let mut shell =
        vault.program("sh").arg("-c").arg(script).arg(env!("CARGO_BIN_EXE_bursar")).in_terminal();
    shell.answer_hidden("share 1 of 2", &vault.shares.join("\r\r")).sees("the vault is unsealed");
    shell.sees("ready").enter("ls").sees("the shell got <ls>");
}

#[test]
fn the_prompt_can_be_left_and_counts_shares_from_elsewhere() {
    let vault = Vault::initialised();
    let mut interrupted = vault.bursar("unseal").in_terminal();
    interrupted.until("echo is off", |terminal| !terminal.echoes()).press(key::CTRL_C);
    assert_eq!(interrupted.exit_code(), None);
    assert!(interrupted.echoes());

    let mut unseal = vault.bursar("unseal").in_terminal();
    unseal.sees("share 1 of 2");
    vault.bursar("unseal").stdin(&vault.shares[1]).ok().says("1 more needed");
    unseal.answer_hidden("share 1 of 2", "oops").sees("1 of 2 shares are in");
    unseal.answer_hidden("share 2 of 2", "").exits(0).sees("still sealed");
    assert_eq!(vault.bursar("unseal --reset").json()["progress"], 0);
}

#[test]
fn shares_go_to_private_files_and_come_back_from_files_or_a_folder() {
    let vault = Vault::empty();
    fs::write(vault.root.join("password"), format!("\u{feff}{PASSWORD}\r\n")).unwrap();
    let init = vault.bursar("init --owner owner --password-file password --share-dir shares");
    assert!(init.clone().ok().stdout.is_empty());
    let file = |name: &str| vault.root.join("shares").join(name);
    assert_eq!(fs::metadata(file("share-5.txt")).unwrap().permissions().mode() & 0o777, 0o600);
    init.arg("--replace").fails(1, "share-1.txt exists already");

    let share = fs::read_to_string(file("share-2.txt")).unwrap();
    let note = format!("\u{feff}Ada’s share:\r\n{}\r\n{}", &share[..40], &share[40..]);
    let utf16: Vec<_> = note.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(file("share-2.txt"), utf16).unwrap();
    let status = vault.bursar("unseal shares/share-2.txt shares/share-4.txt").json();
    assert_has(&status, json!({"sealed": true, "given": [2, 4]}));
    vault.bursar("unseal shares/share-5.txt").ok().says("the vault is unsealed");
    vault.log_in();

    assert_eq!(vault.bursar("seal").json()["sealed"], true);
    fs::write(file("README"), "one file for each holder").unwrap();
    vault.bursar("unseal shares").ok().says("skipped: shares/README").says("is unsealed");
}

#[test]
fn a_bad_share_is_named_and_costs_nothing() {
    let (vault, other) = (Vault::initialised(), Vault::initialised());
    let mixed = format!("{}\n{}\n", other.shares[0], vault.shares[0]);
    vault.bursar("unseal").stdin(mixed).fails(77, "another vault").says("1 of 2 shares are in");
    vault.bursar("unseal").stdin(&vault.shares[1][..60]).fails(77, "mistyped or cut");
    vault.bursar("unseal").fails(77, "standard input: no share was found");
    vault.bursar("unseal nowhere").fails(1, "nowhere");
    let refusal = vault.bursar("unseal").arg(&vault.shares[1]).fails(2, "never taken as an arg");
    assert!(!refusal.stderr.contains(&vault.shares[1]));
    assert_eq!(vault.bursar("unseal").stdin(&vault.shares[1]).json()["sealed"], false);
}

#[test]
fn a_refused_init_makes_no_vault_and_a_second_one_must_be_meant() {
    let vault = Vault::empty();
    let init = vault.bursar("init --owner ada").stdin(PASSWORD);
    vault.bursar("init").stdin(PASSWORD).fails(2, "--owner");
    init.clone().stdin("").fails(1, "it is empty");
    init.clone().args("--shares 2").fails(1, "the threshold (3) is above");
    init.clone().args("--share-dir bursard.toml/shares").fails(1, "bursard.toml/shares");
    vault.bursar("unseal").fails(75, "bursar init");

    let first = init.clone().json();
    init.clone().fails(1, "--replace");
    assert_ne!(init.arg("--replace").json()["vault_id"], first["vault_id"]);
}
