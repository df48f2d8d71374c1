//! Requests that wait for an approval of their own.

use serde_json::{Value, json};

use crate::{
    broker::{
        BrokerSetup, KEY, Lease,
        http::{HttpStream, response},
    },
    harness::{assert_has, wait_for, wait_until},
};

const BODY: &str = r#"{"charge": "ch_1", "amount": 500}"#;

pub fn asking(more: Value) -> (BrokerSetup, Lease) {
    let (mut setup, mut options) = (BrokerSetup::new(), more);
    options["ask"] = json!(["DELETE /**", "POST /v1/refunds"]);
    setup.define(options);
    let lease = setup.open();
    (setup, lease)
}

pub fn refund(lease: &Lease) -> HttpStream {
    let mut client = lease.send(
        "POST /api/refunds?expand=all",
        &format!("Idempotency-Key: 7\r\nContent-Length: {}\r\n", BODY.len()),
    );
    client.send(BODY);
    client
}

fn waiting(setup: &mut BrokerSetup) -> Value {
    wait_for("a request is held", || setup.owner.list("request.list", json!({})).pop())["id"].take()
}

#[test]
fn what_is_sent_is_what_was_shown_and_one_approval_sends_it_once() {
    let (mut setup, lease) = asking(json!({}));
    assert_eq!(
        setup.get_with_response(&lease, response("200 OK", "", "")).response().status(),
        200
    );
    let client = refund(&lease);
    let id = waiting(&mut setup);
    let url = format!("{}/v1/refunds?expand=all", setup.upstream.origin());
    let shown = setup.owner.ok("grant.get", json!({"id": id}))["context"]["held"].take();
    assert_has(&shown, json!({"method": "POST", "url": url, "body": BODY}));
    assert!(
        shown["headers"].to_string().contains("idempotency-key: 7")
            && !shown.to_string().contains("bsr_route_"),
        "{shown}"
    );
    setup.vault.log_in();
    setup.vault.bursar("grant show").arg(id.as_str().unwrap()).ok().prints(&url).prints(BODY);
    assert!(setup.upstream.got_no_connection());

    // Even an approval for a month is for this one request.
    setup.owner.ok("grant.approve", json!({"id": id, "ttl_seconds": 2_000_000}));
    let mut sent = setup.upstream.accept();
    assert_eq!(sent.read_body().line(), "POST /v1/refunds?expand=all HTTP/1.1");
    assert_eq!(
        (sent.body.as_str(), sent.header("authorization")),
        (BODY, Some(format!("Bearer {KEY}")))
    );
    sent.send(response("201 Created", "", ""));
    assert_eq!(client.response().status(), 201);

    let again = refund(&lease);
    let second = waiting(&mut setup);
    assert_ne!(second, id);
    setup.owner.ok("grant.deny", json!({"id": second, "reason": "refunded already"}));
    let refusal = again.response();
    assert!(
        refusal.status() == 403 && refusal.body.contains("refunded already"),
        "{}",
        refusal.body
    );
    assert!(setup.upstream.got_no_connection());
    // The denial is of that request, and not of the route.
    assert_eq!(
        setup.get_with_response(&lease, response("200 OK", "", "")).response().status(),
        200
    );
    let rows = setup.owner.list("audit.query", json!({}));
    assert!(!json!(rows).to_string().contains("ch_1"));
}

#[test]
fn no_answer_in_time_is_a_refusal_and_a_late_one_sends_nothing() {
    let (mut setup, lease) = asking(json!({"ask_seconds": 1}));
    let refusal = refund(&lease).response();
    assert!(
        refusal.status() == 403 && refusal.body.contains("none came in time"),
        "{}",
        refusal.body
    );
    let id = setup.owner.list("grant.list", json!({})).remove(0)["id"].take();
    setup.owner.fails("grant.approve", json!({"id": id}), "conflict");
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn another_spelling_is_held_too_and_a_client_that_leaves_withdraws_its_request() {
    let (mut setup, lease) = asking(json!({}));
    for line in [
        "DELETE /api/a/b",
        "POST /api/refunds/",
        "POST /api/%72efunds",
        "POST /api/REFUNDS",
        "POST /api/refunds;a=b",
    ] {
        let client = lease.send(line, "");
        waiting(&mut setup);
        drop(client);
        wait_until(line, || setup.owner.list("request.list", json!({})).is_empty());
    }
    let mut long = lease.send("POST /api/refunds", "Content-Length: 20000\r\n");
    long.send("x".repeat(20_000));
    assert!(long.response().body.contains("over the limit of 16384 bytes"));
    assert!(setup.upstream.got_no_connection());

    let _overriding =
        lease.send("POST /api/a", "X-HTTP-Method-Override: DELETE\r\nContent-Length: 0\r\n");
    assert_eq!(setup.upstream.accept().header("x-http-method-override"), None);
}

#[test]
fn an_approval_is_void_once_the_routes_own_grant_has_ended() {
    let (mut setup, lease) = asking(json!({}));
    let client = refund(&lease);
    let id = waiting(&mut setup);
    let route = setup.owner.list("grant.list", json!({"status": "approved"})).remove(0);
    setup.owner.ok("grant.revoke", json!({"id": route["id"]}));
    let _ = setup.owner.call("grant.approve", json!({"id": id}));
    assert!(matches!(client.response().status(), 401 | 403));
    assert!(setup.upstream.got_no_connection());
}

#[test]
fn the_command_that_approves_shows_the_request_and_asks_at_a_terminal() {
    let (mut setup, lease) = asking(json!({}));
    setup.vault.log_in();
    let mut client = lease.send("POST /api/refunds", "Idempotency-Key: 7\r\nContent-Length: 8\r\n");
    client.send("a\x1b[2Jend");
    let id = waiting(&mut setup);
    let approve = setup.vault.bursar("grant approve").arg(id.as_str().unwrap());
    approve
        .clone()
        .in_terminal()
        .sees("/v1/refunds")
        .sees("[2Jend")
        .sees("Type yes")
        .enter("no")
        .exits(1);
    assert!(setup.upstream.got_no_connection());
    approve.in_terminal().sees("Type yes").enter("yes").exits(0);
    setup.upstream.accept().read_body();

    let _client = refund(&lease);
    let id = waiting(&mut setup);
    let outcome = setup.vault.bursar("grant approve").arg(id.as_str().unwrap()).ok();
    outcome.says("POST http://").says("idempotency-key: 7").says(BODY);
    setup.upstream.accept().read_body();
}
