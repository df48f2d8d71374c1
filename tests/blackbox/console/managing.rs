//! The screens for secrets, agents, policies and namespaces.

use serde_json::json;

use super::logged_in;
use crate::harness::{Agent, Vault, key};

#[test]
fn a_secret_is_made_edited_rolled_back_shown_and_deleted() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let mut console = logged_in(&vault);
    console.press("5").sees("No secrets yet").press("n").enter("tls/key");
    console.paste("line-one\nline-two").press(key::ENTER).submit("the site's").sees("v1");
    console.press("e").sees("Edit tls/key").submit("replaced").sees("v2");
    // The details pane can be updated before the row, and the row decides which keys are offered.
    console.sees_selected(&["tls/key", " 2 "]);
    console.press("b").sees("becomes version 3").press(key::ENTER).sees("v3");
    assert!(!console.text().contains("s show"), "a key without its scope is absent");

    owner.ok("namespace.configure", json!({"read_material": true}));
    console.sees("s show");
    assert!(!console.raw().contains("line-") && !console.raw().contains("replaced"));
    console.press("s").sees("line-two").press(key::ESC).no_longer_sees("line-two");
    owner.lists("audit.query", json!({"action": "secret.reveal"}), json!([{"paths": ["tls/key"]}]));
    let stored = owner.ok("secret.reveal", json!({"path": "tls/key"}));
    assert_eq!(stored["value"], "line-one\nline-two");

    console.press("m").sees("Make it a decoy?").press("y").sees_selected(&["tls/key", "decoy"]);
    console.press("d").sees("Type delete").enter("delete").sees("No secrets yet");
}

#[test]
fn an_agent_is_added_suspended_rekeyed_and_removed() {
    let vault = Vault::unsealed();
    let (first, second) = (Agent::new("bot"), Agent::new("bot"));
    let is_refused = |agent: &Agent| {
        vault.connect().fails("auth.agent", agent.login_params(&vault), "unauthorized")
    };
    let mut console = logged_in(&vault);
    console.press("6").sees("No agents yet").press("n").enter("bot");
    console.paste(&format!("{}\n", first.public_key())).press(key::ENTER).press(key::ENTER);
    console.sees_selected(&["bot", "active"]);
    first.login(&vault);

    console.press("s").sees("Suspend bot").enter("odd").sees_selected(&["bot", "suspended"]);
    is_refused(&first);
    console.press("r").sees("Release bot?").press("y").sees_selected(&["bot", "active"]);
    console.press("e").sees("Replace the key").enter(&second.public_key()).press(key::ENTER);
    console.sees("replaced the key of bot");
    is_refused(&first);
    second.login(&vault);
    console.press("d").sees("Remove bot?").press("y").sees("No agents yet");
    is_refused(&second);
}

#[test]
fn a_policy_is_written_checked_edited_and_deleted() {
    let vault = Vault::unsealed();
    let (_, _, mut agent) = vault.populate();
    let mut console = logged_in(&vault);
    console.press(":").enter("pol").sees("No policies").press("n");
    console.enter("tight").press(key::ENTER).enter("a b").enter("b").sees_selected(&["tight"]);
    agent.fetch_fails(&["b"], "forbidden");
    console.press("c").enter("ci").enter("b").sees("the policy tight denies b").press(key::ESC);

    console.press("e").sees("Edit tight").press(key::ENTER).press(key::ENTER).press(key::CTRL_U);
    console.press(key::ENTER).sees("applies from the next use");
    agent.ask(&["b"]);
    console.press("d").sees("Delete the policy tight?").press("y").sees("No policies");
}

#[test]
fn a_request_in_another_namespace_is_seen_and_its_secrets_are_not_mixed_in() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.put("ours", "x");
    owner.ok("namespace.create", json!({"name": "team"}));
    owner.ok("secret.put", json!({"namespace": "team", "path": "theirs", "value": "y"}));
    let mut agent = Agent::add_in(&mut owner, "team", "bot").login(&vault);
    agent.ask(&["theirs"]);
    let mut console = logged_in(&vault);
    console.press("2").sees("bot in team").press("a").sees("ticked").press(key::ENTER);
    console.sees("approved 1 path");
    assert_eq!(agent.fetch(&["theirs"])["theirs"]["value"], "y");

    console
        .press("5")
        .sees_selected(&["ours"])
        .no_longer_sees("theirs")
        .press(":")
        .enter("ns team");
    console.sees("owner in team").sees_selected(&["theirs"]).no_longer_sees("ours");
}
