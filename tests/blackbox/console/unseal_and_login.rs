//! The console's init, unseal, login, lock and seal, and what it does when the daemon restarts.

use serde_json::json;

use super::{log_in, logged_in};
use crate::harness::{OWNER, PASSWORD, Terminal, Vault, key, wait_until};

#[test]
fn from_an_empty_vault_to_an_approved_fetch() {
    let vault = Vault::empty();
    let mut console = Terminal::start(&vault.bursar(""), 80, 24);
    console.sees("Create the vault").enter(OWNER).enter(PASSWORD).enter(PASSWORD);
    console.press(key::CTRL_U).enter("2").press(key::CTRL_U).enter("2").enter("").enter("");
    let shares = [1, 2].map(|number| {
        let blank = format!("only the holder of share {number}");
        console.sees(&blank).no_longer_sees("bsr_share_").press(key::ENTER).sees("bsr_share_");
        // The Left key hides the share, and never goes back to another holder's.
        console.press(&key::LEFT.repeat(3)).sees(&blank).no_longer_sees("bsr_share_");
        // Wait for the last line that is drawn, so that the share above it is complete.
        let page = console.press(key::ENTER).sees("Copy it to").text();
        console.press(key::ENTER);
        page[page.find("bsr_share_").unwrap()..page.find("Copy it to").unwrap()].to_owned()
    });
    console.sees("The vault is sealed").paste(&shares[1]).press(key::ENTER);
    console.sees("share accepted").paste(&shares[0]).press(key::ENTER);
    log_in(&mut console);

    let mut owner = vault.owner();
    owner.put("db/url", "postgres://one");
    vault.enrol(&mut owner, "ci");
    let get = vault.bursar("get db/url --project shop --wait").spawn();
    console.sees("ci wants db/url for shop").press(key::ENTER).sees_line(&["requested", "db/url"]);
    console.press("a").sees("1 of 1 ticked").press(key::ENTER).sees("approved 1 path for ci");
    assert_eq!(get.finish().exits(0).text(), "postgres://one");
    console.press("q").exits(0);
    assert!(!console.raw().contains("horse") && !console.raw().contains("postgres"));
}

#[test]
fn shares_are_hidden_judged_one_by_one_and_counted_from_everywhere() {
    let mut vault = Vault::empty();
    vault.init(3, 5);
    let mut console = vault.bursar("").in_terminal();
    console.sees_line(&["progress", "0 of 3"]);
    vault.connect().ok("sys.unseal", json!({"share": vault.shares[3]}));
    console.sees_line(&["progress", "1 of 3"]).sees("number 4;");

    console.paste(&vault.shares[3]).press(key::ENTER).sees("share 4 has already been given");
    console.paste(&Vault::initialised().shares[0]).press(key::ENTER).sees("another vault");
    let (start, rest) = vault.shares[0].split_at(45);
    console.paste(&format!("> {start}\n> {rest}\n")).sees("a whole share").press(key::ENTER);
    console.sees_line(&["progress", "2 of 3"]);
    // A terminal with no bracketed paste sends the line break as Enter.
    let (start, rest) = vault.shares[1].split_at(45);
    console.enter(start).enter(rest).sees("Log in");
    // Someone else's share may complete the quorum just before this holder pastes.
    console.paste(&vault.shares[2]).sees("no share is needed");
    assert!(!console.raw().contains("bsr_share_"));

    console.enter(OWNER).enter("not the password").sees("error:");
    console.enter(PASSWORD).sees("[Overview]");
}

#[test]
fn an_emergency_seal_takes_a_typed_word() {
    let vault = Vault::unsealed();
    let sealed = || vault.connect().ok("sys.status", json!({}))["sealed"] == true;
    let mut console = logged_in(&vault);
    console.press("S").sees("Emergency seal").enter("y").sees("error: type seal");
    assert!(!sealed());
    console.press(key::CTRL_U).enter("seal").sees("The vault is sealed");
    assert!(sealed());
}

#[test]
fn a_restart_leads_back_to_the_share_prompt_and_on_to_live_screens() {
    let mut vault = Vault::unsealed();
    let (_, key, _) = vault.populate();
    let mut console = logged_in(&vault);
    vault.stop();
    console.sees("The daemon has stopped").no_longer_sees("Overview");
    vault.start();
    console.sees("the daemon restarted").sees("The vault is sealed");
    vault.unseal();
    log_in(&mut console).sees("Waiting requests: 0");
    key.login(&vault).ask(&["a"]);
    console.sees("ci wants a");
}

#[test]
fn a_console_left_alone_locks_and_ends_its_login() {
    let vault = Vault::unsealed();
    let mut console = vault.bursar("--idle-lock 1s").in_terminal();
    console.sees("Log in").enter(OWNER).enter(PASSWORD);
    console.sees("locked after 1s").sees("Log in").no_longer_sees("Overview");
    let mut owner = vault.owner();
    wait_until("the login has ended", || {
        !owner.list("audit.query", json!({"action": "auth.logout"})).is_empty()
    });
    assert!(!vault.home().exists(), "the console keeps its login in memory only");
}
