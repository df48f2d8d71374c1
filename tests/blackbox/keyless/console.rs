//! The kinds of route, their limits and held requests in the console.

use serde_json::json;

use super::held::{asking, refund};
use crate::{
    broker::{BrokerSetup, http::response},
    console::{log_in, logged_in},
    harness::{Terminal, key},
};

#[test]
fn a_held_request_is_read_in_the_dialog_that_approves_it() {
    let (setup, lease) = asking(json!({}));
    let client = refund(&lease);
    let mut console = logged_in(&setup.vault);
    console
        .press("2")
        .sees("one request on")
        .sees("exactly as it will be sent")
        .press("a")
        .sees("Approve g-");
    console
        .sees_line(&["request", "POST http://", "/v1/refunds?expand=all"])
        .sees_line(&["body", r#""amount": 500"#])
        .press(key::ENTER);
    setup.upstream.accept().read_body().send(response("201 Created", "", ""));
    assert_eq!(client.response().status(), 201);
}

#[test]
fn a_database_route_is_made_and_keeps_its_limits_when_it_is_edited() {
    let mut setup = BrokerSetup::new();
    setup.owner.ok("route.delete", json!({"name": "api"}));
    let mut console = logged_in(&setup.vault);
    console.enter(":routes").sees("No routes yet").press("n").sees("[openai]");
    console.press(&key::RIGHT.repeat(8)).sees("[postgres]").enter("").sees("New postgres route");
    console.enter("").enter("key").submit("postgresql://app@db.test/shop").sees("DATABASE_URL");
    console.press("l").sees("Limits of postgres").enter("10").enter("").sees("at most 10 a minute");
    setup.grant("route:postgres");
    console
        .press("e")
        .sees("It is used by 1 live grant")
        .press(&[key::TAB, key::TAB, key::RIGHT].concat())
        .enter("");
    console.sees("each statement is audited");
    setup.owner.lists(
        "route.list",
        json!({}),
        json!([{"options": {"per_minute": 10, "audit_statements": true}}]),
    );
}

#[test]
fn enter_pages_through_a_long_held_request_before_it_approves() {
    let (setup, lease) = asking(json!({}));
    let words: Vec<_> = (0..400).map(|number| format!("word{number:03}")).collect();
    let body = words.join(" ");
    let mut client = lease.send(
        "POST /api/refunds",
        &format!("Content-Length: {}\r\nX-Last: header\r\n", body.len()),
    );
    client.send(&body);
    let mut console = Terminal::start(&setup.vault.bursar(""), 80, 24);
    log_in(&mut console).press("2").sees("word000").press("a").sees("Enter pages down");
    for word in words.iter().map(String::as_str).chain(["x-last: header"]) {
        // The last line of a page is drawn last.
        if !console.sees(" more ").text().contains(word) {
            assert!(setup.upstream.got_no_connection());
            let before =
                console.text().lines().find(|line| line.contains(" more ")).unwrap().to_owned();
            console.press(key::ENTER).no_longer_sees(&before).sees(word);
        }
    }
    assert!(setup.upstream.got_no_connection());
    console.press(key::ENTER);
    assert_eq!(setup.upstream.accept().read_body().body, body);
}
