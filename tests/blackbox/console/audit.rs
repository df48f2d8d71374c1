//! The audit screen: follow, pause, filter, export and verify.

use std::fs;

use super::logged_in;
use crate::harness::{Vault, key};

#[test]
fn the_log_is_followed_paused_filtered_and_exported() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut console = logged_in(&vault);
    console.press("4").sees("following").sees("agent.add");
    owner.put("live/one", "x");
    console.sees_selected(&["secret.put", "live/one"]).press("f").sees("paused");
    agent.ask(&["live/two"]);
    console.sees("Grants(1)").sees_selected(&["live/one"]);
    assert!(!console.text().contains("live/two"));
    console.press("f").sees_selected(&["pending", "live/two"]);

    console.press("/").enter("colour:red").sees("the fields are").press(key::CTRL_U);
    console
        .enter("actor:ci outcome:pending since:2h")
        .no_longer_sees("secret.put")
        .sees("live/two");
    console.press("x").sees("Export").press(key::CTRL_U).submit("rows.jsonl").sees("wrote 1 row");
    assert!(fs::read_to_string(vault.root.join("rows.jsonl")).unwrap().contains("live/two"));
}

#[test]
fn verifying_tells_an_intact_chain_from_an_edited_one() {
    let vault = Vault::unsealed();
    vault.populate();
    let mut console = logged_in(&vault);
    console.press("4v").sees("the chain is intact");
    vault.edit("UPDATE audit_log SET actor = 'nobody' WHERE action = 'agent.add'");
    console.press("v").sees("tampered with").press("1").sees("BROKEN at row");
}
