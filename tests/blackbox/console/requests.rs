//! Whole requests in the console: what the dialog shows, marks, and grants that are made in advance.

use serde_json::json;

use super::logged_in;
use crate::{
    approvals::next_pending,
    harness::{Vault, column, key},
};

#[test]
fn at_80x24_one_run_is_one_row_and_its_dialog_shows_the_command_and_the_reason() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    owner.ok("ssh.generate", json!({"path": "deploy"}));
    vault.enrol(&mut owner, "coder");
    let run = vault
        .bursar("run -p app -e A=a -e N=new --ssh deploy --wait --reason")
        .arg("ship the fix")
        .args("-- sh -c")
        .arg("echo $A,$N")
        .spawn();
    next_pending(&mut owner);
    let mut console = logged_in(&vault);
    console
        .resize(80, 24)
        .sees("Waiting requests: 1")
        .press("2")
        .sees_selected(&["coder", "a, new, ssh:dep"])
        .sees("2 paths");
    console
        .press("a")
        .sees("2 of 3 ticked")
        .sees("$A,$N'")
        .sees_line(&["reason", "ship the fix"])
        .sees("[this run]");
    console.sees_line(&["[ ]", "missing", "new"]).sees("runs under your uid");
    console
        .press(key::DOWN)
        .press(key::DOWN)
        .press(key::DOWN)
        .submit("typed-in")
        .sees("approved 3 paths for coder, for this run");
    run.finish().exits(0).prints("value-a,typed-in");
}

#[test]
fn a_request_whose_asker_has_gone_starts_at_eight_hours_with_blocked_paths_unticked() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    vault.enrol(&mut owner, "coder");
    vault
        .bursar("run -p app -e A=a -e B=b --reason")
        .arg("word ".repeat(60))
        .args("-- the-program")
        .fails(75, "waiting");
    owner.ok("policy.put", json!({"name": "no-b", "agent": "*", "deny": ["b"]}));
    let mut console = logged_in(&vault);
    console
        .press("2")
        .sees("2 paths")
        .press("a")
        .sees("[8 hours]")
        .sees_line(&["[ ]", "blocked", "b"])
        .sees("more columns")
        .sees("the-program");
    console.press(key::ENTER).sees("approved 1 path for coder, for 8 hours");
}

#[test]
fn marked_requests_get_one_answer_and_one_use_lasts_as_on_the_command_line() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let [a, ..] = ["a", "b", "c"].map(|path| agent.ask(&[path]));
    let mut console = logged_in(&vault);
    console
        .press("2")
        .sees("requested   c")
        .press(" ")
        .sees("1 marked")
        .press(key::DOWN)
        .sees("requested   b")
        .press(" ")
        .sees("2 marked");
    console
        .press("a")
        .sees("2 of 2 ticked")
        .press(key::RIGHT)
        .press(key::ENTER)
        .sees("approved 2 paths for ci, for one use");
    owner.lists("grant.list", json!({"status": "pending"}), json!([{"id": a}]));
    vault.log_in();
    vault.bursar("grant approve --once").arg(a).ok();
    let terms = json!({"detail": {"once": "true", "ttl_seconds": "2592000"}});
    owner.lists("audit.query", json!({"action": "grant.approve"}), json!([terms, terms, terms]));
}

#[test]
fn a_grant_is_created_and_extended_and_the_namespaces_times_are_set() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut console = logged_in(&vault);
    console
        .press("1\t\t")
        .sees("30 days, at most 3650 days")
        .press("a")
        .sees("Approvals in default");
    console.press(key::CTRL_U).submit("2h").sees("configured the namespace");
    console
        .press("2")
        .sees("[pending]")
        .press("n")
        .sees("Approve in advance")
        .enter("ci")
        .enter("app")
        .enter("a b")
        .enter("1h")
        .sees("is approved until");
    agent.fetch(&["a", "b"]);
    console
        .sees("[active]")
        .sees("last use")
        .press("e")
        .sees("2 hours")
        .press(key::ENTER)
        .no_longer_sees("Extend g-");
    assert_eq!(
        column(&owner.list("audit.query", json!({"action": "grant.extend"})), "detail")[0]["ttl_seconds"],
        "7200"
    );
    console.press("vv").sees("No grant that is in use").press("v").sees("[unused]");
}

#[test]
fn a_dialog_too_long_for_the_screen_can_be_read_to_its_end() {
    let vault = Vault::unsealed();
    let (_, _, mut agent) = vault.populate();
    for number in 0..6 {
        let request = json!({"project": "app", "paths": [format!("p{number}")], "reason": format!("reason-{number}")});
        agent.fails("secret.fetch", request, "pending_approval");
    }
    let mut console = crate::harness::Terminal::start(&vault.bursar(""), 80, 24);
    super::log_in(&mut console).press("2");
    for (marked, number) in (1..).zip((0..6).rev()) {
        console
            .sees(&format!("missing     p{number}"))
            .press(" ")
            .sees(&format!("{marked} marked"))
            .press(key::DOWN);
    }
    console.press("a").sees("0 of 6 ticked").no_longer_sees("[this run]");
    console
        .press(&"\x1b[6~".repeat(30))
        .sees("[this run]")
        .sees("more above")
        .press(&"\x1b[5~".repeat(30))
        .no_longer_sees("more above");
}
