//! Areas, tabs, the mouse, and an item's history.

use serde_json::json;

use super::logged_in;
use crate::harness::{Agent, Vault, key};

#[test]
fn digits_tab_and_the_mouse_reach_areas_tabs_and_rows() {
    let vault = Vault::unsealed();
    vault.populate();
    let mut console = logged_in(&vault);
    console
        .press("7")
        .sees("[Operators]")
        .press("\t\t\t")
        .sees("[Tokens]")
        .press("\t\t")
        .sees("[Operators]");
    console
        .click("5 Secrets")
        .click("Routes")
        .sees("No routes yet")
        .click("1 Vault")
        .sees("Last hour");
    console.click("5 Secrets").sees_selected(&[" a "]).click("   c ").sees_selected(&[" c "]);
    // A dialog is never left, or answered, by a click.
    console.press("d").sees("Type delete").click("1 Vault").enter("no").sees("error: type delete");
}

#[test]
fn one_key_shows_an_item_s_history_and_esc_returns_to_the_same_row_and_namespace() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.ok("namespace.create", json!({"name": "team"}));
    Agent::add_in(&mut owner, "team", "bot").login(&vault).ask(&["theirs"]);
    owner.grant(&mut agent, &["a"]);
    owner.grant(&mut agent, &["b"]);
    agent.fetch(&["a"]);
    agent.fetch(&["b"]);
    owner.ok("agent.suspend", json!({"name": "ci"}));
    let mut console = logged_in(&vault);

    console.press("6").sees_selected(&["ci"]).press("t").sees("Esc returns to Agents");
    console
        .sees_line(&["owner", "agent.add"])
        .sees_line(&["owner", "agent.suspend"])
        .sees_line(&["ci", "auth.agent"]);
    assert!(!console.text().contains("secret.put"));
    console
        .press(key::ESC)
        .sees("[Agents]")
        .press("5")
        .sees_selected(&[" a "])
        .press("j")
        .sees_selected(&[" b "]);
    console
        .press("t")
        .sees_line(&["ci", "secret.fetch", "ok"])
        .press(key::ESC)
        .sees_selected(&[" b ", "secret"]);

    console
        .press("2")
        .sees("bot in team")
        .press("t")
        .sees("owner in team")
        .sees("1 in all")
        .sees_line(&["bot", "pending", "theirs"]);
    console
        .press(key::ESC)
        .sees("owner in default")
        .press("v")
        .sees("approved by owner")
        .press("t");
    // The grant's own rows are its request, its approval and its one use.
    console.sees("Esc returns to Grants").sees("grant.approve").sees("3 in all");
    console.press("4").sees("secret.put").no_longer_sees("Esc returns");
}

#[test]
fn the_last_hour_outlasts_a_restart() {
    let mut vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    (0..3).for_each(|_| drop(agent.fetch(&["a"])));
    agent.fails("secret.history", json!({"path": "a"}), "insufficient_scope");
    let sums = |vault: &Vault| {
        let activity = vault.owner().ok("audit.summary", json!({}));
        ["reads", "refusals"].map(|name| {
            activity[name]
                .as_array()
                .unwrap()
                .iter()
                .map(|count| count.as_u64().unwrap())
                .sum::<u64>()
        })
    };
    assert_eq!(sums(&vault), [3, 1]);
    vault.restart();
    vault.unseal();
    key.login(&vault).fetch(&["a"]);
    assert_eq!([sums(&vault), sums(&vault)], [[4, 1]; 2]);
}

#[test]
fn ctrl_l_draws_over_what_another_program_wrote() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    console.sees("Open alarms: 0").garble("\x1b[20;10Hdebris").sees("debris");
    console.press("\x0c").no_longer_sees("debris").sees("Open alarms: 0");
}
