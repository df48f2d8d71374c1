//! Minted tokens, held requests and budgets, for a command in a sandbox.

use serde_json::json;

use super::tokens::reply;
use crate::{
    broker::{KEY, assert_no_key, http::Upstream},
    harness::{text, wait_for},
    sandbox::SandboxSetup,
};

const ROUTE: &str = "--secret key --upstream https://api.test";
const CURL: &str = r#"curl -sS -H "Authorization: Bearer $API_API_KEY""#;

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn a_minted_token_reaches_the_server_and_not_the_sandbox() {
    let ((mut setup, servers), issuer) = (SandboxSetup::with_servers(), Upstream::new());
    setup.owner.put("client", r#"{"client_id": "shop", "client_secret": "of-the-client"}"#);
    let options = format!(
        "--secret client --upstream https://api.test --mint oauth --token-url {}",
        issuer.origin()
    );
    setup.put_route("api", &options);
    let job =
        setup.script("-p shop --route api", &format!("{CURL} https://api.test/echo; env")).spawn();
    issuer.accept().read_body().send(reply("200 OK", json!({"access_token": KEY})));
    let seen = job.finish().exits(0).prints(r#""you_sent": "Bearer ***""#).text();
    assert_no_key(&seen);
    assert!(!seen.contains("of-the-client"));
    assert_eq!(servers.got_the_key()["path"], "/echo");
}

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn a_held_request_leaves_the_sandbox_only_once_it_is_approved() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let route = json!({"name": "api", "path": "key", "upstream": "https://api.test"});
    setup.owner.ok("route.define", json!({"route": route, "options": {"ask": ["POST /refunds"]}}));
    setup.plain_script("api", "true").fails(75, "is waiting");
    setup.approve_pending();
    for (answer, printed, sent) in [("grant.deny", "Bursar:", 0), ("grant.approve", "octo", 1)] {
        let script = format!("{CURL} -d amount=5 https://api.test/refunds");
        let job = setup.script("-p shop --route api", &script).spawn();
        let request =
            wait_for("a request is held", || setup.owner.list("request.list", json!({})).pop());
        let id = json!({"id": request["id"]});
        let held = setup.owner.ok("grant.get", id.clone())["context"]["held"].take();
        assert_eq!(
            [text(&held["url"]), text(&held["body"])],
            ["https://api.test/refunds", "amount=5"]
        );
        assert!(servers.received().is_empty());
        setup.owner.ok(answer, id);
        job.finish().exits(0).prints(printed);
        assert_eq!(servers.received().len(), sent);
    }
}

#[test]
#[ignore = "needs user namespaces, curl and the Python servers"]
fn a_budget_counts_across_sandboxes() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.put_route("api", &format!("{ROUTE} --per-day 1"));
    let call =
        setup.script("-p shop --route api", &format!("{CURL} -i --http2 https://api.test/echo"));
    call.clone().ok().prints("HTTP/2 200");
    call.ok().prints("HTTP/2 429").prints("retry-after: ").says("its budget of 1 a day");
    assert_eq!(servers.received().len(), 1);
}
