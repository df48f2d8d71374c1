//! Handing shares to their holders, and checking them.

use std::{fs, os::unix::fs::MetadataExt, time::Duration};

use serde_json::json;

use super::private_file;
use crate::harness::{Cli, PASSWORD, Vault, assert_has, key};

pub const PUBLIC_KEY: &str = "age1hyhffl84ypudlk8hqqdxk0z6lat5vhuug6x533els6sesnxcdvask2ujca";

fn init(vault: &Vault, options: &str) -> Cli {
    private_file(vault, "password", PASSWORD);
    vault.bursar("init --owner owner --password-file password --threshold 2").args(options)
}

fn is_initialised(vault: &Vault) -> bool {
    vault.connect().ok("sys.status", json!({}))["initialized"] == true
}

#[test]
fn each_named_holder_gets_a_private_file() {
    let vault = Vault::empty();
    init(&vault, "--holder dba --holder sre --holder security --share-dir out").ok();
    let mut files: Vec<_> = fs::read_dir(vault.root.join("out")).unwrap().flatten().collect();
    files.sort_by_key(|file| file.file_name());
    let names: Vec<_> = files.iter().map(|file| file.file_name()).collect();
    assert_eq!(names, ["share-1-dba.txt", "share-2-sre.txt", "share-3-security.txt"]);
    for file in &files {
        assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o600);
        assert_eq!(fs::read_to_string(file.path()).unwrap().len(), 106, "a share and a line end");
    }
    vault.bursar("unseal out/share-3-security.txt out/share-1-dba.txt").ok();
    vault.log_in();
    let listed = vault.bursar("share list").json();
    assert_has(
        &listed["items"],
        json!([{"holder": "dba"}, {"holder": "sre", "proved_at": null}, {"holder": "security"}]),
    );
    assert!(listed["items"][2]["proved_at"].is_string());
}

#[test]
fn neither_shares_nor_a_backup_are_written_to_nowhere() {
    let (empty, open) = (Vault::empty(), Vault::unsealed());
    private_file(&empty, "password", PASSWORD);
    open.log_in();
    for (vault, command) in
        [(&empty, "init --owner owner --password-file password"), (&open, "backup -")]
    {
        for nowhere in [">/dev/null", ">&-"] {
            let shell = vault.program("sh").arg("-c").arg(format!(r#""$0" {command} {nowhere}"#));
            shell.arg(env!("CARGO_BIN_EXE_bursar")).fails(2, "goes nowhere");
        }
    }
    assert!(!is_initialised(&empty));
}

#[test]
#[ignore = "needs age and ssh-keygen"]
fn a_share_that_is_encrypted_opens_with_its_holders_key_alone() {
    let vault = Vault::empty();
    vault.program("age-keygen").args("-o dba.key").ok();
    let public = vault.program("age-keygen").args("-y dba.key").ok().text();
    for (kind, file) in [("ed25519", "sre"), ("rsa", "security"), ("ecdsa", "other")] {
        vault.program("ssh-keygen").args(&format!("-q -t {kind} -f {file} -N")).arg("").ok();
    }
    let holders = format!("--share-dir out --holder dba={public} --holder sre=sre.pub --holder");
    init(&vault, &holders)
        .arg("security=other.pub")
        .fails(1, "cannot encrypt to this kind of SSH key");
    init(&vault, &holders).arg("security=security.pub").ok();

    vault.bursar("unseal out/share-1-dba.age").fails(77, "still encrypted");
    let open = |key: &str, file: &str| {
        vault.program("age").args(&format!("-d -i {key} out/share-{file}.age"))
    };
    open("sre", "1-dba").fails(1, "no identity matched");
    vault
        .bursar("share check")
        .stdin(open("security", "3-security").ok().stdout)
        .ok()
        .says("held by security");
    vault.bursar("unseal").stdin(open("dba.key", "1-dba").ok().stdout).ok();
    vault
        .bursar("unseal")
        .stdin(open("sre", "2-sre").ok().stdout)
        .ok()
        .says("the vault is unsealed");
}

#[test]
fn a_mistake_in_the_plan_or_the_output_is_found_before_the_vault_exists() {
    let vault = Vault::empty();
    private_file(&vault, "identity", "# created today\nAGE-SECRET-KEY-1QQQQPRIVATE\n");
    fs::create_dir(vault.root.join("used")).unwrap();
    private_file(&vault, "used/share-2.txt", "kept");
    for (options, code, cause) in [
        ("--holder a --holder b=identity", 2, "that is a private key"),
        ("--holder a --holder AGE-SECRET-KEY-1QQQQPRIVATE", 2, "that is a private key"),
        ("--holder a --holder b=age1mistyped", 1, "holder b: the age key is mistyped"),
        ("--holder a --holder b=missing.pub", 1, "holder b: cannot read missing.pub"),
        ("--holder a --holder b --shares 3", 1, "3 shares, and 2 holders"),
        (&format!("--holder a={PUBLIC_KEY} --holder b={PUBLIC_KEY}"), 1, "open the vault alone"),
        ("--share-dir used", 1, "share-2.txt exists already"),
        ("--share-dir password/inside", 1, "password/inside"),
    ] {
        assert!(!init(&vault, options).fails(code, cause).stderr.contains("QQQQ"));
        assert!(!is_initialised(&vault), "{options}");
    }
    assert_eq!(fs::read_dir(vault.root.join("used")).unwrap().count(), 1, "no draft is left");
}

#[test]
fn shares_shown_one_at_a_time_are_never_on_the_screen_together() {
    let vault = Vault::empty();
    let mut terminal = init(&vault, "--holder dba --holder sre --one-at-a-time").in_terminal();
    let shares = ["1 of 2, for dba", "2 of 2, for sre"].map(|title| {
        assert!(!terminal.sees(title).text().contains("bsr_share_"));
        let page = terminal
            .sees("only its holder")
            .press(key::ENTER)
            .sees("save it, then press Enter")
            .text();
        terminal.press(key::ENTER);
        page
    });
    assert!(!terminal.sees("is created").exits(0).text().contains("bsr_share_"));
    vault.bursar("unseal").stdin(shares.join("\n")).ok().says("the vault is unsealed");
}

#[test]
fn ctrl_c_takes_the_share_off_the_screen_and_says_how_to_go_on() {
    let vault = Vault::empty();
    let mut terminal = init(&vault, "--one-at-a-time").in_terminal();
    terminal.sees("only its holder").press(key::ENTER).sees("bsr_share_").press("\x03");
    assert!(!terminal.sees("init --replace").exits(1).text().contains("bsr_share_"));
}

#[test]
fn an_encrypted_share_is_not_put_on_a_screen_that_could_cut_it() {
    let vault = Vault::empty();
    let options = format!("--one-at-a-time --holder dba --holder sre={PUBLIC_KEY}");
    init(&vault, &options).in_terminal().sees("the share of sre is encrypted").exits(2);
    assert!(!is_initialised(&vault));
}

#[test]
fn a_check_with_no_share_fails() {
    let vault = Vault::initialised();
    let mut terminal = vault.bursar("share check").in_terminal();
    terminal.answer_hidden("your share", "").sees("no share was given").exits(2);
}

#[test]
fn a_check_proves_a_share_and_counts_towards_nothing() {
    let (mut vault, other) = (Vault::empty_with_clock(), Vault::initialised());
    vault.init(2, 3);
    for share in &vault.shares[1..] {
        vault.bursar("share check").stdin(share).ok().says("is good (generation 1)");
    }
    assert_has(
        &vault.connect().ok("sys.status", json!({})),
        json!({"sealed": true, "progress": 0}),
    );
    vault.bursar("share check").stdin(&other.shares[0]).fails(77, "belongs to another vault");

    vault.advance(Duration::from_hours(1));
    vault.unseal();
    let mut owner = vault.owner();
    let shares = owner.list("share.list", json!({}));
    assert!(shares[2]["proved_at"].as_str().unwrap() < shares[1]["proved_at"].as_str().unwrap());
    let rows = json!([{"detail": {"refusal": "other_vault"}}, {"detail": {"share": "3"}}, {"detail": {"share": "2"}}]);
    owner.lists("audit.query", json!({"action": "share.check", "all_namespaces": true}), rows);
}
