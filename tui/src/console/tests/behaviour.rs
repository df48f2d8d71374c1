//! Tests of the console's behaviour that an operator relies on.

use std::time::Duration;

use bursar_shared::{escape::is_hostile, methods::MethodId::*, scope::Role};
use crossterm::event::{Event as TerminalEvent, KeyCode};
use serde_json::json;

use super::{
    fake_daemon::{self, grant, merged},
    harness::Console,
};
use crate::console::{app::Message, context::ScreenId, screens::explanation};

#[test]
fn an_approval_names_the_ticked_paths_and_the_chosen_time() {
    let mut console = Console::logged_in();
    console.keys("2a90m\n");
    let sent = console.last_call(RequestApprove).unwrap();
    assert_eq!(
        (&sent["only"], &sent["ttl_seconds"]),
        (&json!({"g-2": ["dev/key", "ci/token"]}), &json!(5_400))
    );
    // The fake daemon refuses the call, and the form keeps what was entered.
    console.assert_shows("the daemon said no");
    console.assert_shows("2 of 3 ticked");
}

#[test]
fn a_request_that_arrives_does_not_slide_under_the_cursor() {
    let mut console = Console::logged_in();
    console.keys("2");
    console.daemon.grants.insert(0, grant("g-new", "intruder", &[("prod/db", "new")]));
    console.changed();
    console.assert_shows("intruder");
    assert_eq!(console.keys("a\n").last_call(RequestApprove).unwrap()["ids"], json!(["g-2"]));
}

#[test]
fn a_grant_settled_elsewhere_stays_selected_and_says_so() {
    let mut console = Console::logged_in();
    console.keys("2");
    console.daemon.grants[0] = merged(
        console.daemon.grants[0].clone(),
        json!({"status": "denied", "decided_by": ["colleague"]}),
    );
    console.changed();
    console.keys("a").assert_shows("grant g-2 is already denied by colleague");
    assert!(console.keys("\n").last_call(RequestApprove).is_none());
}

#[test]
fn pasted_text_presses_no_keys() {
    let mut console = Console::logged_in();
    let before = console.keys("2").screen();
    console.send(Message::Terminal(TerminalEvent::Paste("a\r".into())));
    assert_eq!(console.screen(), before);
}

#[test]
fn hostile_text_is_escaped_and_a_long_path_is_shown_whole() {
    let mut console = Console::logged_in();
    let path = format!("{}/end", "Z".repeat(250));
    console.daemon.grants = vec![merged(
        grant("g-1", "ci", &[(&path, "new")]),
        json!({"reason": "\x1b[2J\u{202e}ok\n日本語"}),
    )];
    console.keys("2");
    // The list shows the start of the path too, so only the details pane is counted.
    let details =
        |line: &str| line.split_once('│').map_or(0, |(_, pane)| pane.matches('Z').count());
    assert_eq!(console.screen().lines().map(details).sum::<usize>(), 250);
    let screen = console.keys("\nG").screen();
    assert!(
        screen.contains(r"\x1b[2J\u{202e}ok\n日") && !screen.replace('\n', "").contains(is_hostile),
        "{screen}"
    );
    console.keys("a").assert_shows("/end");
}

#[test]
fn what_a_role_does_not_include_is_absent() {
    let mut console = Console::connected(json!({}));
    console.daemon.replies.insert(AuthWhoami, fake_daemon::whoami(Role::Developer));
    let mut console = console.log_in();
    let screen = console.keys("2a3S").screen();
    for absent in ["approve", "Approve", "Alarms", "Audit", "Emergency"] {
        assert!(!screen.contains(absent), "`{absent}` in\n{screen}");
    }
    assert!(console.keys("5s").last_call(SecretReveal).is_none());
}

#[test]
fn an_open_alarm_rings_until_it_is_acknowledged() {
    let mut console = Console::logged_in();
    console.wait(Duration::from_secs(30));
    assert_eq!(console.bells, 2);
    console.daemon.replies.insert(AlarmList, fake_daemon::page(json!([])));
    console.changed();
    console.wait(Duration::from_secs(30));
    assert_eq!(console.bells, 2);
    assert!(!console.screen().contains("ALARM"));
}

#[test]
fn a_value_hides_itself_and_an_idle_console_locks() {
    let mut console = Console::logged_in();
    console.keys("5s").assert_shows("hunter2");
    console.wait(Duration::from_secs(30));
    assert!(!console.screen().contains("hunter2"));
    // An idle console sleeps until the next heartbeat.
    assert!(console.app.next_wake().since(console.now) > Duration::from_secs(25));
    console.wait(Duration::from_mins(10));
    console.assert_shows("locked after 10m");
    assert!(!console.screen().contains("ci/token"));
}

#[test]
fn the_shares_survive_the_daemon_going_away() {
    let mut console = Console::connected(json!({"initialized": false, "sealed": true}));
    console.keys("ops\npassword\npassword\n\n\n\n\n\n");
    console.send(Message::Status(fake_daemon::status(json!({"sealed": true}))));
    console.send(Message::Lost(bursar_shared::Code::Unreachable.error("gone")));
    console.assert_shows("bsr_share_abcde");
}

#[test]
fn moving_in_the_audit_log_holds_it_still_and_the_daemon_does_the_paging() {
    let mut console = Console::logged_in();
    console.daemon.replies.get_mut(&AuditSearch).unwrap()["next"] = json!("7");
    console.keys("4/ci denied 2h\nj").changed();
    let asked = console.last_call(AuditSearch).unwrap();
    assert_eq!(
        (&asked["text"], &asked["filter"]["outcome"], &asked["cursor"]),
        (&json!("ci"), &json!("denied"), &json!("10"))
    );
    assert!(asked["filter"]["since"].as_str().unwrap().starts_with("2030-01-31T10:00"));
    assert_eq!(console.keys("jj").last_call(AuditSearch).unwrap()["cursor"], "7");
    assert_eq!(console.keys("f").last_call(AuditSearch).unwrap()["cursor"], json!(null));
}

#[test]
fn a_key_that_comes_while_an_audit_page_loads_does_not_lose_the_page() {
    let mut console = Console::logged_in();
    console.daemon.replies.get_mut(&AuditSearch).unwrap()["next"] = json!("7");
    console.keys("4jj");
    for (keys, title) in [("jj", "paused"), ("gj", "following")] {
        console.type_ahead(keys).assert_shows(title);
        console.assert_shows("› 11:55:00     bot");
    }
}

#[test]
fn enter_visits_every_field_before_it_submits_and_the_hint_says_which_it_will_do() {
    let mut console = Console::logged_in();
    console.keys(":dec\nnbait");
    for _ in 0..2 {
        console.assert_shows("Enter next field");
        assert!(console.keys("\n").last_call(HoneyCreate).is_none());
    }
    console.assert_shows("Enter submit");
    assert_eq!(console.keys("wiki\n").last_call(HoneyCreate).unwrap()["memo"], "wiki");
}

#[test]
fn every_line_of_a_typed_value_stays_hidden_in_the_value() {
    let pem = "-----BEGIN PGP KEY-----\n\nsecond\n-----END PGP KEY-----";
    for value in ["first", "first\nsecond\nthird", pem] {
        let mut console = Console::logged_in();
        console.keys(&format!("5nnew\n{value}\n"));
        console.assert_shows("Typing adds another line");
        assert!(!console.screen().contains("second"));
        let sent = console.keys("\nnote\n\n").last_call(SecretPut).unwrap();
        let sent: bursar_shared::api::SecretPut = serde_json::from_value(sent.clone()).unwrap();
        let expected =
            bursar_shared::api::SecretPut::new(sent.path.clone(), value.as_bytes().to_vec().into());
        assert_eq!(
            json!([sent.value, sent.value_base64]),
            json!([expected.value, expected.value_base64])
        );
        assert_eq!(sent.description.unwrap().as_str(), "note");
    }
}

#[test]
fn a_password_mismatch_is_reported_on_leaving_the_second_field() {
    for leave in ["\n", "\t"] {
        let mut console = Console::connected(json!({"initialized": false, "sealed": true}));
        console.keys(&format!("ops\npassword\npassward{leave}"));
        console.assert_shows("the two passwords differ");
        console.assert_shows("› password          ▏");
    }
}

#[test]
fn after_a_lock_a_typed_password_is_hidden() {
    let mut console = Console::logged_in();
    assert!(!console.keys("Lhunter2").screen().contains("hunter2"));
    let sent = console.keys("\n").last_call(AuthLogin).unwrap();
    assert_eq!((&sent["name"], &sent["password"]), (&json!("ops"), &json!("hunter2")));
}

#[test]
fn every_area_is_visible_in_the_narrowest_terminal_and_every_screen_is_explained() {
    let mut console = Console::logged_in();
    for id in ScreenId::ALL {
        let screen = console.at(50, 14);
        let [areas, tabs] = [2, 3].map(|row| screen.lines().nth(row).unwrap().to_owned());
        assert!((1..=7).all(|digit| areas.contains(&format!("{digit} "))), "{screen}");
        assert!(tabs.contains(&format!("[{}]", id.title())), "{screen}");
        console.keys("?").assert_shows(&explanation(*id)[0][..40]);
        console.keys("\x1b").press(KeyCode::Right);
    }
}
