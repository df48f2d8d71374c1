//! Answering requests: what is approved is what was on the screen.

use serde_json::json;

use super::logged_in;
use crate::harness::{Vault, key};

#[test]
fn ticked_paths_are_approved_for_a_typed_time_and_revoked() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let id = agent.ask(&["a", "b", "unset"]);
    let mut console = logged_in(&vault);
    console.press("2").sees_line(&["missing", "unset"]).press("s").sees("Supply a missing");
    console
        .paste("supplied")
        .press(key::ENTER)
        .sees("stored unset")
        .sees_line(&["requested", "unset"]);

    console.press("a").sees("3 of 3 ticked").enter("soon").sees("expected a length of time");
    console.press(key::CTRL_U).press("90m").press(key::DOWN).press(key::DOWN).press(" ");
    console.sees("2 of 3 ticked").press(key::ENTER).sees("approved 2 paths for ci, for 90m");
    owner.lists("grant.list", json!({"status": "approved"}), json!([{"paths": ["a", "unset"]}]));
    let row = json!([{"detail": {"ttl_seconds": "5400"}}]);
    owner.lists("audit.query", json!({"action": "grant.approve"}), row);
    assert_eq!(agent.fetch(&["a", "unset"])["unset"]["value"], "supplied");

    console.press("v").sees("[active]").sees("last use").press("r").sees("Revoke g-");
    console.press("n").no_longer_sees("Revoke g-");
    agent.fetch(&["a"]);
    console.press("r").sees("Revoke g-").press("y").sees("revoked the grant of ci");
    owner.lists("grant.list", json!({"status": "revoked"}), json!([{"id": id}]));
}

#[test]
fn an_arriving_request_does_not_move_the_selection() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let first = agent.ask(&["a"]);
    let mut console = logged_in(&vault);
    console.press("2").sees("1 path");
    let second = agent.ask(&["b"]);
    console.until("both are listed", |console| console.text().matches(" app ").count() >= 3);
    console.press("d").sees(&format!("Deny {first}")).enter("use staging").sees("denied the");

    assert_eq!(agent.fetch_fails(&["a"], "access_denied").details["reason"], "use staging");
    owner.lists("grant.list", json!({"status": "pending"}), json!([{"id": second}]));
}

#[test]
fn a_grant_settled_elsewhere_gives_a_conflict_and_no_other_takes_its_place() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let (older, shown) = (agent.ask(&["a"]), agent.ask(&["b"]));
    let mut console = logged_in(&vault);
    console.press("2").sees("1 path").press("a").sees(&format!("Approve {shown}"));
    owner.ok("grant.deny", json!({"id": shown}));
    console.press(key::ENTER).sees("is already denied by owner").press(key::ESC);

    console.no_longer_sees("ticked").sees_line(&["status", "denied by owner"]);
    console.press("a").sees("nothing was changed");
    owner.lists("grant.list", json!({"status": "pending"}), json!([{"id": older}]));
}

#[test]
fn an_agents_text_cannot_draw_and_a_paste_cannot_press_keys() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let reason = "\x1b]0;pwned\x07\u{202e}日本\r\u{9b}2J";
    let request = json!({"project": "app", "paths": ["a"], "reason": reason});
    agent.fails("secret.fetch", request, "pending_approval");
    let mut console = logged_in(&vault);
    console.press("2").sees(r"\x1b]0;pwned\x07\u{202e}日本\r\x9b2J");
    console.paste("a\n").press("t").sees_selected(&["secret.fetch"]).press(key::ENTER);
    console.sees("request").sees(r"\x1b]0;pwned");

    let raw = console.raw();
    assert!(!raw.contains("\x1b]") && !raw.contains(['\x07', '\u{202e}', '\u{9b}']));
    owner.lists("grant.list", json!({}), json!([{"status": "pending"}]));
}
