//! `POST /v1/rpc`, the open routes and metrics.

use std::io::{BufRead, BufReader};

use reqwest::Method;
use serde_json::{Value, json};

use super::{GatewaySetup, PLAIN, SendRequest, call, write_private};
use crate::harness::{Agent, OWNER, PASSWORD, Vault, assert_has, text};

#[test]
fn a_bearer_token_is_asked_for_checked_and_limited_to_its_scopes() {
    let mut setup = GatewaySetup::new("");
    let anonymous = setup.rpc("secret.list", json!({})).answer().fails(401, "unauthorized");
    assert_eq!(anonymous.header("www-authenticate"), r#"Bearer realm="bursar""#);
    let wrong = setup
        .rpc_with_token("bsr_key_nosuchid_x", "secret.list", json!({}))
        .fails(401, "unauthorized");
    assert!(wrong.header("www-authenticate").ends_with(r#"error="invalid_token""#));
    let id = wrong.json()["error"]["data"]["request_id"].take();
    assert_has(
        &setup.last_audit_row("auth.login"),
        json!({"actor": "address:127.0.0.2", "outcome": "denied", "request_id": id}),
    );

    let key = setup.api_key(&["secrets:write"]);
    assert_eq!(
        setup.rpc_with_token(&key, "secret.put", json!({"path": "a", "value": "1"})).result()["version"],
        1
    );
    assert_eq!(setup.last_audit_row("secret.put")["caller"], json!({"address": "127.0.0.2"}));
    let beyond =
        setup.rpc_with_token(&key, "secret.list", json!({})).fails(403, "insufficient_scope");
    assert!(
        beyond
            .header("www-authenticate")
            .ends_with(r#"error="insufficient_scope", scope="secrets:list""#)
    );
    assert_eq!(beyond.header("cache-control"), "no-store");
    let me = setup.get("/v1/whoami").bearer_auth(&key).answer().has_status(200).json();
    assert_has(&me, json!({"kind": "api_key", "scopes": {"default": ["secrets:write"]}}));

    setup.owner.ok("token.revoke", json!({"id": key.split('_').nth(2)}));
    setup.rpc_with_token(&key, "auth.whoami", json!({})).fails(401, "token_revoked");
    setup.get("/v1/whoami").answer().fails(401, "unauthorized");
}

#[test]
fn a_remote_caller_has_no_uid_and_no_access_that_needs_one() {
    let vault = Vault::stopped(&format!("bootstrap_token_file = 'first'\n{PLAIN}"));
    let bootstrap = "b".repeat(40);
    write_private(&vault, "first", &bootstrap);
    let mut setup = GatewaySetup::of(vault);
    setup.rpc("sys.seal", json!({})).answer().fails(401, "unauthorized");
    let owner = text(&setup.log_in()["access_token"]);
    for method in [
        "sys.init",
        "sys.reset_unseal",
        "sys.health",
        "sys.unseal_passphrase",
        "rekey.deal",
        "passphrase.remove",
        "auth.recover",
        "sys.accept_rows",
        "route.open",
    ] {
        setup
            .rpc_with_token(&owner, method, json!({}))
            .fails(403, "forbidden")
            .says("not served through the gateway");
    }
    setup.rpc_with_token(&bootstrap, "auth.whoami", json!({})).fails(401, "unauthorized");
    setup.rpc("auth.login", json!({"token": bootstrap})).answer().fails(401, "unauthorized");
    assert_ne!(setup.owner.ok("sys.status", json!({}))["warnings"], json!([]));
    assert_eq!(setup.rpc("sys.status", json!({})).answer().result()["warnings"], json!([]));

    // A remote caller counts as neither the daemon's uid nor the gateway's.
    let (own, agent) = (nix::unistd::geteuid().as_raw(), Agent::new("pinned"));
    setup.owner.ok(
        "agent.add",
        json!({"name": "pinned", "public_key": agent.public_key(), "uids": [own, 54_401]}),
    );
    setup.rpc("auth.agent", agent.login_params(&setup.vault)).answer().fails(401, "unauthorized");
    setup.owner.ok("operator.pin", json!({"name": OWNER, "uid": own}));
    setup.rpc_with_token(&owner, "auth.whoami", json!({})).fails(401, "unauthorized");
}

#[test]
fn batches_notifications_and_broken_bodies_are_answered_as_on_the_socket() {
    let setup = GatewaySetup::new("");
    let post = |body: String| setup.request(Method::POST, "/v1/rpc").body(body).answer();
    let login = call("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    let replies =
        post(format!("[\r\n{login},\n{}\n]", call("secret.delete", json!({"path": "none"}))))
            .has_status(200)
            .json();
    assert_has(
        &replies,
        json!([{"result": {"subject": OWNER}}, {"error": {"data": {"code": "not_found"}}}]),
    );
    post(json!({"jsonrpc": "2.0", "method": "sys.status"}).to_string()).has_status(204);
    post(String::new()).fails(400, "invalid_request");
    post("{".into()).fails(400, "parse_error");
    post(call("no.such", json!({}))).fails(404, "method_not_found");
    assert_eq!(setup.get("/v1/rpc").answer().has_status(405).header("allow"), "POST");
    setup.get("/v2").answer().fails(404, "not_found");
}

#[test]
fn events_follow_the_reply_for_a_client_that_asks_for_a_stream() {
    let mut setup = GatewaySetup::new("");
    let key = setup.api_key(&["secrets:list"]);
    setup.rpc_with_token(&key, "events.subscribe", json!({})).result();
    let request = setup.rpc("events.subscribe", json!({})).bearer_auth(&key);
    let mut lines =
        BufReader::new(request.header("accept", "application/x-ndjson").send().unwrap()).lines();
    let mut next = || {
        serde_json::from_str::<Value>(
            &lines.by_ref().map(Result::unwrap).find(|line| !line.is_empty()).unwrap(),
        )
        .unwrap()
    };
    assert_eq!(next()["result"], json!({}));
    setup.owner.put("a", "1");
    assert_has(&next()["params"], json!({"kind": "secret", "path": "a"}));
    setup.owner.ok("token.revoke", json!({"id": key.split('_').nth(2)}));
    assert_eq!(next()["params"]["kind"], "logged_out");
}

#[test]
fn the_open_routes_follow_the_seal_and_a_share_can_be_given_remotely() {
    let mut setup = GatewaySetup::new("");
    let token = text(&setup.log_in()["access_token"]);
    setup.get("/readyz").answer().has_status(200);
    setup.request(Method::HEAD, "/healthz").answer().has_status(200);
    assert_eq!(setup.get("/version").answer().json()["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(
        setup.get("/.well-known/jwks.json").answer().json(),
        setup.owner.ok("jwt.keys", json!({}))
    );
    setup.rpc_with_token(&token, "sys.seal", json!({})).result();

    setup.get("/healthz").answer().has_status(200);
    setup.get("/readyz").answer().fails(503, "sealed");
    setup.rpc_with_token(&token, "auth.whoami", json!({})).fails(503, "sealed");
    for share in &setup.vault.shares[..2] {
        setup.rpc("sys.unseal", json!({"share": share})).answer().result();
    }
    setup.get("/readyz").answer().has_status(200);
    setup.rpc_with_token(&token, "auth.whoami", json!({})).fails(401, "token_revoked");
}

#[test]
fn every_route_and_method_of_the_openapi_document_is_served() {
    let setup = GatewaySetup::new("");
    let document = setup.get("/openapi.json").answer().has_status(200).json();
    // Without these two checks, an empty document or a reworded refusal would pass the loop.
    assert!(document["paths"]["/v1/rpc"]["post"].is_object(), "{}", document["paths"]);
    setup.get("/v2").answer().says("no such route");
    for (path, operations) in document["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let answer = setup
                .request(method.to_uppercase().parse().unwrap(), &path.replace("{issuer}", "x"))
                .answer();
            assert!(
                answer.status != 405 && !answer.body.contains("no such route"),
                "{method} {path}"
            );
        }
    }
    let described = document["components"]["schemas"]["Call"]["oneOf"].as_array().unwrap();
    let served = setup.rpc("rpc.discover", json!({})).answer().result();
    let remote = served["methods"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|method| method["x-local-only"] == false);
    assert!(remote.map(|method| &method["name"]).eq(described.iter().map(|call| &call["title"])));
}

#[test]
fn metrics_need_their_scope_and_are_the_same_on_the_socket() {
    let mut setup = GatewaySetup::new("");
    let (mut owner, _, mut agent) = setup.vault.populate();
    owner.grant(&mut agent, &["a"]);
    agent.fetch(&["a"]);
    agent.ask(&["b"]);
    let (key, other) = (setup.api_key(&["metrics:read"]), setup.api_key(&["audit:read"]));
    setup.get("/metrics").answer().fails(401, "unauthorized");
    setup.get("/metrics").bearer_auth(other).answer().fails(403, "insufficient_scope");
    setup
        .get("/metrics?namespace=away")
        .bearer_auth(&key)
        .answer()
        .fails(403, "namespace_access_denied");

    let scraped = setup.get("/metrics").bearer_auth(&key).answer().has_status(200).body;
    let printed = setup.vault.bursar("metrics").env("BURSAR_TOKEN", &key).ok().text();
    for (name, value) in
        [("secrets", 3), ("reads_total", 1), ("grants_pending", 1), ("grants_approved", 1)]
    {
        let line = format!("\nbursar_{name}{{namespace=\"default\"}} {value}\n");
        assert!(scraped.contains(&line) && printed.contains(&line), "{line} in {scraped}");
    }
    assert!(scraped.contains("# TYPE bursar_audit_intact gauge\nbursar_audit_intact 1\n"));
}

#[test]
fn a_planted_key_and_a_decoy_trip_remotely_too() {
    let mut setup = GatewaySetup::new("");
    setup.owner.ok("secret.put", json!({"path": "bait", "value": "x", "honey": true}));
    let login = Agent::add(&mut setup.owner, "ci").login_params(&setup.vault);
    let token = text(&setup.rpc("auth.agent", login).answer().result()["bearer"]["token"]);
    setup
        .rpc_with_token(&token, "secret.fetch", json!({"project": "app", "paths": ["bait"]}))
        .fails(401, "unauthorized");
    setup.rpc_with_token(&token, "secret.list", json!({})).has_status(401);

    let planted = text(&setup.owner.ok("honey.create", json!({"kind": "bursar"}))["value"]);
    setup.rpc_with_token(&planted, "secret.list", json!({})).fails(401, "unauthorized");
    setup.post("/oauth/revoke", &[("token", &planted)]).answer().has_status(200);
    let alarms = json!([{"kind": "honey_token_access", "count": 2}, {"kind": "honey_token_access", "agent": "ci"}]);
    setup.owner.lists("alarm.list", json!({}), alarms);
}
