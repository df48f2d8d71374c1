//! The device flow for the vault's own accounts, and the limits on what a login may repeat.

use serde_json::json;

use super::{
    GatewaySetup, Response, SendRequest,
    sign_on::{between, link_of},
};
use crate::harness::{Authenticator, OWNER, PASSWORD, assert_has, text, wait_for};

/// Logs in on the page, and returns what posts its form.
fn open_page<'a>(setup: &'a GatewaySetup, page: &'a str) -> impl Fn(&str, &str) -> Response + 'a {
    setup.get(page).answer().says("Log in to answer the device");
    let login = setup
        .post(page, &[("action", "login"), ("name", OWNER), ("password", PASSWORD)])
        .answer()
        .has_status(303);
    let cookie = login.header("set-cookie").split(';').next().unwrap().to_owned();
    let shown = setup
        .get(page)
        .header("cookie", &cookie)
        .answer()
        .says("Let this device act as you?")
        .says("secrets:list");
    let csrf = between(&shown.body, "name=\"csrf\" value=\"", '"').unwrap().to_owned();
    setup
        .post(page, &[("action", "approve"), ("csrf", "other")])
        .header("cookie", &cookie)
        .answer()
        .has_status(403);
    move |action, code| {
        setup
            .post(page, &[("action", action), ("csrf", &csrf), ("code", code)])
            .header("cookie", &cookie)
            .answer()
    }
}

#[test]
fn an_operator_logs_a_device_in_from_a_browser_with_their_factor() {
    let mut setup = GatewaySetup::new("");
    let mut authenticator = Authenticator::enrol(&setup.vault, &mut setup.owner);
    let mut job = setup.remote("login --browser --scope secrets:list").spawn();
    let link = link_of(&mut job);
    let page = link.strip_prefix(&setup.url).unwrap();
    assert_eq!(setup.get(&page.replace("/account", "")).answer().header("location"), page);
    let answer = open_page(&setup, page);
    answer("approve", "").has_status(403);
    answer("approve", &authenticator.next_code(&setup.vault)).has_status(200).says("Approved");
    job.finish().exits(0).says("logged in as owner");
    assert_eq!(setup.remote("whoami").json()["scopes"], json!({"default": ["secrets:list"]}));
}

#[test]
fn only_a_fresh_password_approves_a_device_and_only_twenty_in_a_day() {
    let mut setup = GatewaySetup::new("");
    let mut key = setup.vault.bearer(&setup.owner.api_key(&["secrets:list"]));
    for index in 0..=20 {
        // The gateway limits how many codes one address asks for.
        setup.http = super::client(&setup.vault, &format!("127.0.0.{}", 10 + index));
        let codes = setup.rpc("sso.start", json!({"device_name": "laptop"})).answer().result();
        let code = json!({"user_code": codes["user_code"]});
        if index == 20 {
            key.fails("sso.approve", code.clone(), "forbidden");
            assert!(
                setup
                    .owner
                    .fails("sso.approve", code, "rate_limited")
                    .message
                    .contains("20 devices")
            );
            break;
        }
        setup.owner.ok("sso.approve", code.clone());
        let tokens =
            setup.rpc("sso.poll", json!({"device_code": codes["device_code"]})).answer().result();
        if index == 0 {
            setup
                .rpc_with_token(&text(&tokens["access_token"]), "sso.get", code)
                .fails(403, "forbidden");
        }
    }
}

#[test]
fn refreshes_count_for_their_subject_and_each_answer_has_its_scope() {
    let setup = GatewaySetup::new("subject_rate = 1");
    let mut token = text(&setup.log_in()["refresh_token"]);
    let refresh = |token: &str| {
        setup
            .post("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
            .answer()
    };
    let is_limited = (0..200).any(|_| {
        let answer = refresh(&token);
        if answer.status == 200 {
            assert!(text(&answer.json()["scope"]).contains("secrets:write"));
            token = text(&answer.json()["refresh_token"]);
        }
        answer.status == 429
    });
    assert!(is_limited);
    // The refusal has not used the token up.
    wait_for("it works again", || (refresh(&token).status == 200).then_some(()));
}

#[test]
fn a_refusal_by_address_is_audited() {
    let mut setup = GatewaySetup::new("address_rate = 1");
    assert!((0..200).any(|_| setup.get("/version").answer().status == 429));
    let row = wait_for("its row", || {
        setup
            .owner
            .list("audit.query", json!({"action": "gateway.refuse", "all_namespaces": true}))
            .pop()
    });
    assert_has(&row, json!({"caller": {"address": "127.0.0.2"}, "detail": {"refused": "1"}}));
}

#[test]
fn a_project_token_lists_and_fetches_its_paths_and_can_be_attested() {
    let mut setup = GatewaySetup::new("");
    let (mut owner, _, mut agent) = setup.vault.populate();
    owner.put("c", "other");
    owner.grant(&mut agent, &["a", "b", "c"]);
    let issued = agent.ok("project.discover", json!({"project": "app", "paths": ["a", "b"]}));
    let token = text(&issued["token"]);
    assert_eq!(
        setup.rpc_with_token(&token, "secret.list", json!({})).result()["items"],
        json!([{"path": "a"}, {"path": "b"}])
    );

    owner.ok("namespace.configure", json!({"require_attestation": true}));
    setup.rpc_with_token(&token, "secret.list", json!({})).fails(403, "attestation_required");
    let fetched = setup.remote("project fetch -p app").env("BURSAR_TOKEN", &token).json();
    assert_eq!(fetched["secrets"].as_object().unwrap().keys().collect::<Vec<_>>(), ["a", "b"]);
    assert_has(
        &setup.last_audit_row("secret.fetch"),
        json!({"paths": ["a", "b"], "outcome": "ok"}),
    );
    setup.remote("get c -p app").env("BURSAR_TOKEN", &token).fails(77, "this token is for");
    owner.ok("token.revoke", json!({"id": issued["id"]}));
    let exchanged = owner.list("token.list", json!({"kind": "access"}));
    assert!(exchanged.iter().any(|one| one["label"] == "gateway, attested"));
    assert!(
        exchanged.iter().all(|one| one["stopped_because"].is_string() || one["subject"] != "ci"),
        "{exchanged:?}"
    );
}
