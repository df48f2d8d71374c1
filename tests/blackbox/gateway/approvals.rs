//! Approving from another machine: with the command line, and on the page that a notice links to.

use serde_json::json;

use super::{GatewaySetup, Response, SendRequest};
use crate::harness::{Authenticator, OWNER, PASSWORD, assert_has, text};

#[test]
fn a_remote_proof_belongs_to_whoever_made_it() {
    let mut setup = GatewaySetup::new("");
    let mut app = Authenticator::enrol(&setup.vault, &mut setup.owner);
    let [token, other] = [(); 2].map(|()| text(&setup.log_in()["access_token"]));
    let code = json!({"code": app.next_code(&setup.vault)});
    let proof = setup.rpc_with_token(&token, "auth.step_up", code).result()["proof"].take();
    let create = |token: &str, proof| {
        setup.rpc_with_token(token, "namespace.create", json!({"name": "blue", "proof": proof}))
    };
    create(&token, json!(null)).fails(403, "factor_required");
    create(&token, json!("a guess")).fails(403, "factor_required");
    create(&other, proof.clone()).fails(403, "factor_required");
    create(&token, proof).result();

    setup.remote("login owner").stdin(PASSWORD).ok();
    setup.remote("namespace create red").fails(77, "second factor");
    setup.remote("namespace create red").env("BURSAR_CODE", app.next_code(&setup.vault)).ok();
}

#[test]
fn a_remote_command_line_is_shown_as_a_claim_and_has_no_run() {
    let mut setup = GatewaySetup::new("");
    setup.vault.enrol(&mut setup.owner, "far");
    setup.remote("run -p app -e TOKEN=a -- deploy --password hunter2").fails(75, "waiting");
    let id = crate::approvals::next_pending(&mut setup.owner);
    let context = setup.owner.ok("grant.get", json!({"id": id}))["context"].take();
    assert_has(&context, json!({"command": {"is_claim": true}, "is_running": false}));
    assert!(text(&context["command"]["text"]).ends_with("-e TOKEN=a -- deploy --password ***"));
    setup.owner.fails("request.approve", json!({"ids": [id], "this_run": true}), "conflict");
}

/// Logs in on the page, and returns the cookie and the forms' CSRF token.
fn log_in(setup: &GatewaySetup, page: &str, name: &str) -> (String, String) {
    let login = setup
        .post(page, &[("action", "login"), ("name", name), ("password", PASSWORD)])
        .answer()
        .has_status(303);
    let cookie = login.header("set-cookie").split(';').next().unwrap().to_owned();
    let html = setup.get(page).header("cookie", &cookie).answer().body;
    let csrf = html.split_once(r#"name="csrf" value=""#).unwrap().1[..64].to_owned();
    (cookie, csrf)
}

#[test]
fn the_page_takes_a_login_its_own_form_and_a_code() {
    let mut setup = GatewaySetup::new("");
    let (mut owner, _, mut agent) = setup.vault.populate();
    setup.vault.add_operator(&mut owner, "auditor", "auditor", "default");
    let asked = json!({"project": "app", "paths": ["a", "b"], "reason": "<script>\u{202e}"});
    let id = text(&agent.fails("secret.fetch", asked, "pending_approval").details["grant_id"]);
    let (page, item) = (format!("/approve/default/{id}"), format!("{id} a"));

    let stranger = setup.get(&page).answer().says("Log in to see the request").body;
    assert_eq!(stranger, setup.get("/approve/default/g-none").answer().body);
    setup
        .post(&page, &[("action", "login"), ("name", OWNER), ("password", "a guess")])
        .answer()
        .has_status(401);
    let answer = |(cookie, csrf): &(String, String), action: &str, code: &str| -> Response {
        let form = [
            ("action", action),
            ("csrf", csrf),
            ("code", code),
            ("for", "1 hour"),
            ("item-0", &item),
        ];
        setup.post(&page, &form).header("cookie", cookie).answer()
    };
    answer(&Default::default(), "deny", "").has_status(401);
    answer(&log_in(&setup, &page, "auditor"), "deny", "").has_status(403);

    let browser = log_in(&setup, &page, OWNER);
    let shown = setup
        .get(&page)
        .header("cookie", &browser.0)
        .answer()
        .says("takes an authenticator")
        .says(r"&lt;script&gt;\u{202e}");
    assert!(shown.header("content-security-policy").contains("default-src 'none'"));
    answer(&browser, "approve", "123456").says("you have no second factor");
    let mut app = Authenticator::enrol(&setup.vault, &mut owner);
    let code = app.next_code(&setup.vault);
    answer(&browser, "approve", "").says("the code is missing");
    answer(&browser, "approve", "1")
        .has_status(403)
        .says("the code is wrong")
        .says("<option selected>1 hour");
    answer(&(browser.0.clone(), "forged".into()), "approve", &code).says("not sent from this page");
    assert_eq!(agent.ask(&["a"]), id);

    answer(&browser, "approve", &code).has_status(303);
    agent.fetch(&["a"]);
    agent.ask(&["b"]);
    answer(&browser, "logout", "").has_status(303);
    setup.get(&page).header("cookie", &browser.0).answer().says("Log in to see the request");
    assert_has(
        &setup.last_audit_row("grant.approve"),
        json!({"actor": OWNER, "caller": {"address": "127.0.0.2"}}),
    );
}
