//! Long lists, the tree of secrets, and marked rows.

use serde_json::json;

use super::logged_in;
use crate::harness::{Agent, Connection, Vault, column, key};

fn store_many(owner: &mut Connection, folder: &str, count: usize) {
    for numbers in Vec::from_iter(0..count).chunks(1_000) {
        let paths: Vec<_> = numbers.iter().map(|number| format!("{folder}/k{number:04}")).collect();
        owner.ok("secret.import", json!({"paths": paths, "values": paths}));
    }
}

#[test]
fn a_long_tree_shows_its_total_folds_and_goes_to_its_real_end_and_to_a_new_secret() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    store_many(&mut owner, "big", 1_050);
    store_many(&mut owner, "small", 2);
    let mut console = logged_in(&vault);
    console.press("5").sees("1-100 of 1052").sees_selected(&["▾ big/"]);
    console.press("G").sees("1001-1052 of 1052").sees_selected(&["k0001"]).sees("small/k0001");
    console.press("g").sees("1-100 of 1052").sees_selected(&["▾ big/"]);
    console.press(key::ENTER).sees_selected(&["▸ big/"]).sees("▾ small/");

    console.press("n").sees("New secret").enter("k1020x").submit("value").sees("stored big/k1020x");
    console.sees_selected(&["k1020x"]).sees("1053");
    console.press("/").enter("small").sees("2 in all");
}

#[test]
fn the_end_of_the_audit_log_is_its_first_row_and_the_way_back_is_unbroken() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    (0..250).for_each(|number| drop(owner.put(&format!("k{number:03}"), "v")));
    let mut console = logged_in(&vault);
    console.press("4/").enter("action:secret.put").sees("1-100 of 250");
    console.press("G").sees_selected(&["k000"]).press(&"k".repeat(99)).sees_selected(&["k099"]);
    console.press("k").sees_selected(&["k100"]).press("j").sees_selected(&["k099"]);
    console.press("g").sees("following").sees_selected(&["k249"]);
}

#[test]
fn one_answer_covers_the_marked_rows_and_no_other() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    Agent::add(&mut owner, "other");
    ["a", "b", "c"].iter().for_each(|path| drop(owner.grant(&mut agent, &[path])));
    let mut console = logged_in(&vault);

    console.press("2").sees("[pending]").press("v").sees("3 in all").press(" jj ").sees("2 marked");
    console
        .press("r")
        .sees("Revoke 2 grants?")
        .sees("c of ci, a of ci")
        .press("y")
        .sees("revoked 2 grants");
    owner.lists("grant.list", json!({"status": "approved"}), json!([{"paths": ["b"]}]));

    console
        .press("6")
        .sees("2 in all")
        .press("\x01")
        .sees("2 marked")
        .press(key::ESC)
        .no_longer_sees("marked");
    console.press("\x01s").sees("Suspend 2 agents?").press("y").sees("suspended 2 agents");
    assert_eq!(column(&owner.list("agent.list", json!({})), "status"), ["suspended"; 2]);

    console
        .press("5")
        .sees("3 in all")
        .press(" j ")
        .sees("2 marked")
        .press("d")
        .sees("Delete 2 secrets?");
    console
        .enter("y")
        .sees("error: type delete")
        .press(key::CTRL_U)
        .enter("delete")
        .sees("1 in all");
    owner.lists("secret.list", json!({}), json!([{"path": "c"}]));
}

#[test]
fn a_failure_among_marked_rows_stops_there_and_says_so() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    let mut console = logged_in(&vault);
    console.press("5").sees("3 in all").press("\x01d").sees("Delete 3 secrets?");
    owner.ok("secret.delete", json!({"path": "b"}));
    console.enter("delete").sees("only the first of the marked rows were changed");
    owner.lists("secret.list", json!({}), json!([{"path": "c"}]));
}
