//! Handing out shares, a rekey, the passphrase and a backup, all in the console.

use serde_json::json;

use super::{PASSPHRASE, holders::PUBLIC_KEY, private_file, set_passphrase};
use crate::harness::{OWNER, PASSWORD, Terminal, Vault, key};

const CTRL_G: &str = "\x07";
const CTRL_P: &str = "\x10";
const CTRL_T: &str = "\x14";

fn log_in(console: &mut Terminal) -> &mut Terminal {
    console.sees("Log in").enter(OWNER).enter(PASSWORD)
}

fn keys_screen(vault: &Vault) -> Terminal {
    let mut console = Terminal::start(&vault.bursar(""), 80, 24);
    log_in(&mut console).sees("Last hour").enter(":keys").sees("HOLDER");
    console
}

#[test]
fn encrypted_shares_go_to_a_folder_and_never_to_the_screen() {
    let vault = Vault::empty();
    private_file(&vault, "dba.pub", PUBLIC_KEY);
    let mut console = Terminal::start(&vault.bursar("").env("HOME", vault.root.join("me")), 80, 24);
    console.sees("Create the vault").enter(OWNER).enter(PASSWORD).enter(PASSWORD);
    console.press(key::CTRL_U).enter("2").press(key::CTRL_U).enter("2");
    console.enter("dba=dba.pub, sre").enter("").sees("the share of dba is encrypted");
    assert_eq!(vault.connect().ok("sys.status", json!({}))["initialized"], false);

    console.enter("~/out").sees("the shares are in /");
    assert!(vault.root.join("me/out/share-1-dba.age").exists());
    assert!(!console.raw().contains("bsr_share_") && !console.raw().contains("BEGIN AGE"));
}

#[test]
fn a_rekey_from_its_plan_to_its_proof() {
    let mut vault = Vault::unsealed();
    let mut console = keys_screen(&vault);
    console.sees_line(&["3", "never"]).press("n").sees("Propose new shares");
    console.press(key::CTRL_U).enter("2").enter("").enter("dba, sre").sees("the rekey has begun");
    console.sees("give a share").press("a").sees("to consent to new ones").sees("2: sre");
    console.paste(&vault.shares[1]).press(key::ENTER).sees("accepted; 1 more current");
    console.enter(&vault.shares[2]).sees("accepted; owner must hand out");
    // If one share too many is typed, its first letter opens the form for a backup.
    console.enter(&vault.shares[0]).sees("that was a share").press(key::ESC);
    console
        .sees("hand out the new shares")
        .press("t")
        .sees("handed out only once")
        .press(key::ENTER);
    let shares = ["for dba", "for sre"].map(|title| {
        let page = console.sees(title).press(key::ENTER).sees("Copy it to").text();
        console.press(key::ENTER);
        page[page.find("bsr_share_").unwrap()..page.find("Copy it to").unwrap()].to_owned()
    });
    console
        .sees("Log in")
        .sees("give a share to the rekey")
        .press(CTRL_G)
        .sees("Enter your new share");
    console.paste(&shares[0]).press(key::ENTER).sees("accepted; 1 more new");
    console.paste(&shares[1]).press(key::ENTER).sees("new shares are in effect");
    vault.restart();
    vault.shares = shares.into();
    vault.unseal();
}

#[test]
fn a_passphrase_a_backup_and_the_daemons_health() {
    let vault = Vault::unsealed();
    let mut console = keys_screen(&vault);
    console
        .sees("none since these shares")
        .press("b")
        .sees("Back up the vault")
        .press(key::CTRL_U)
        .enter("made.backup");
    console.sees("wrote").no_longer_sees("none since these shares");
    assert!(vault.root.join("made.backup").exists());

    console.press("p").sees("can open the vault alone").enter(PASSPHRASE).enter(PASSPHRASE);
    console.enter(&vault.shares[0]).enter(&vault.shares[2]).sees("the passphrase is set");
    console.sees("with the passphrase, or");
    console.press("1").sees("Last hour").press("h").sees("the last backup is").press(key::ESC);

    vault.connect().ok("sys.seal", json!({}));
    console.sees("It has a passphrase").press(CTRL_T).sees("Check a share").paste(&vault.shares[1]);
    console.press(key::ENTER).sees("share 2 is good").sees("0 of 2");
    console.press(CTRL_P).sees("Unseal with").enter("a wrong passphrase").sees("is wrong");
    console.enter(PASSPHRASE).sees("Log in");
    assert!(!console.raw().contains("unrelated"));
}

#[test]
fn a_backup_that_a_seal_cuts_off_after_its_last_byte_is_named_until_the_next_key() {
    let vault = Vault::unsealed();
    let command = vault.bursar("").env("BURSAR_SOCKET", vault.sealing_relay("backup.finish"));
    let mut console = Terminal::start(&command, 160, 40);
    log_in(&mut console).sees("Last hour").enter(":keys").sees("HOLDER");
    console.press("b").sees("Back up the vault").press(key::CTRL_U).enter("made.backup");
    console.sees("0 of 2").sees("made.backup is a whole backup");
    assert!(vault.root.join("made.backup").exists());
    console.press("b").no_longer_sees("whole backup");
}

#[test]
fn after_a_recovery_an_owner_is_offered_a_new_passphrase() {
    let mut vault = Vault::unsealed();
    set_passphrase(&vault, &mut vault.owner());
    vault.restart();
    vault.unseal();
    let mut console = vault.bursar("").in_terminal();
    let new = "a passphrase chosen after the recovery";
    log_in(&mut console)
        .sees("choose a new one now")
        .enter(new)
        .enter(new)
        .sees("the passphrase is set");
    vault.connect().ok("sys.unseal_passphrase", json!({"passphrase": new}));
}
