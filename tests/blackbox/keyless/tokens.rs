//! Tokens that the proxy mints from a GitHub App's key, an OAuth client or a Google account.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    broker::{
        BrokerSetup, Lease,
        http::{HttpStream, Upstream, response},
    },
    harness::assert_has,
};

const TOKEN: &str = "minted-Yx3kQ9vTb7LmZ2";

pub fn reply(status: &str, body: Value) -> Vec<u8> {
    response(status, "Content-Type: application/json\r\n", body.to_string())
}

fn minting(secret: Value, options: Value) -> (BrokerSetup, Lease) {
    let mut setup = BrokerSetup::new();
    setup.owner.put("key", &secret.to_string());
    setup.define(options);
    let lease = setup.open();
    (setup, lease)
}

fn oauth(server: &Upstream, secret: Value) -> (BrokerSetup, Lease) {
    minting(
        secret,
        json!({"mint": "oauth", "token_url": server.origin() + "/token", "scopes": ["read", "write"]}),
    )
}

fn form(request: &mut HttpStream) -> Value {
    form_urlencoded::parse(request.read_body().body.as_bytes()).collect()
}

/// Has the upstream repeat the credential that it gets, and checks that the client does not see it.
#[track_caller]
fn assert_used_unseen(setup: &BrokerSetup, clients: Vec<HttpStream>, token: &str) {
    for _ in &clients {
        let mut request = setup.upstream.accept();
        assert_eq!(request.header("authorization"), Some(format!("Bearer {token}")));
        request.send(response("200 OK", "", format!("you sent {token}")));
    }
    for answer in clients.into_iter().map(HttpStream::response) {
        assert!(
            answer.body.starts_with("you sent") && !answer.body.contains(token),
            "{}",
            answer.body
        );
    }
}

#[test]
fn one_token_serves_every_request_that_waits() {
    let server = Upstream::new();
    let (setup, lease) =
        oauth(&server, json!({"client_id": "shop", "client_secret": "s3cret/of+the:client"}));
    let clients = (0..20).map(|_| lease.send("GET /api/x", "")).collect();
    let mut request = server.accept();
    assert_eq!(
        form(&mut request),
        json!({"grant_type": "client_credentials", "scope": "read write"})
    );
    let login = data_encoding::BASE64.encode(b"shop:s3cret%2Fof%2Bthe%3Aclient");
    assert_eq!(request.header("authorization"), Some(format!("Basic {login}")));
    request.send(reply("200 OK", json!({"access_token": TOKEN, "expires_in": 3600})));
    assert_used_unseen(&setup, clients, TOKEN);
    assert_used_unseen(&setup, vec![lease.send("GET /api/x", "")], TOKEN);
    assert!(server.got_no_connection());
}

#[test]
fn a_rotated_refresh_token_is_on_disk_before_its_access_token_is_used() {
    let server = Upstream::new();
    let (mut setup, mut lease) =
        oauth(&server, json!({"client_id": "shop", "refresh_token": "refresh-token-0"}));
    for round in 0..3 {
        let _client = lease.send("GET /api/x", "");
        let mut request = server.accept();
        assert_has(
            &form(&mut request),
            json!({"grant_type": "refresh_token", "client_id": "shop", "refresh_token": format!("refresh-token-{round}")}),
        );
        // A token with no life left is renewed for the next request.
        let renewed = json!({"access_token": TOKEN, "expires_in": 0, "refresh_token": format!("refresh-token-{}", round + 1)});
        request.send(reply("200 OK", renewed));
        setup.upstream.accept();
        if round == 1 {
            setup.vault.kill();
            setup.vault.start();
            setup.vault.unseal();
            (setup.owner, setup.agent) = (setup.vault.owner(), setup.identity.login(&setup.vault));
            lease =
                Lease::of(&setup.agent.ok("route.open", json!({"name": "api", "project": "app"})));
        }
    }
    let rows = setup.audit_rows("route.refresh", "ok");
    assert!(rows.len() == 3 && !json!(rows).to_string().contains("refresh-token"), "{rows:?}");
}

#[test]
fn the_token_servers_refusal_is_named_as_its_own_without_the_secret() {
    let server = Upstream::new();
    let (setup, lease) =
        oauth(&server, json!({"client_id": "shop", "refresh_token": "refresh-token-0"}));
    let client = lease.send("GET /api/x", "");
    server.accept().read_body().send(reply(
        "400 Bad Request",
        json!({"error": "invalid_grant", "error_description": "refresh-token-0 is void"}),
    ));
    let answer = client.response();
    assert_eq!(answer.status(), 502);
    assert!(
        answer.body.contains("the upstream refused with 400 Bad Request: invalid_grant")
            && !answer.body.contains("refresh-token-0"),
        "{}",
        answer.body
    );
    assert!(setup.upstream.got_no_connection());
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Returns the claims, if PyJWT accepts the signature and the times.
fn verified(jwt: &str, private_key: &str) -> Value {
    let script = "import json, os, jwt; from cryptography.hazmat.primitives.serialization import load_pem_private_key as load; \
        key = load(os.environ['KEY'].encode(), None).public_key(); \
        print(json.dumps(jwt.decode(os.environ['JWT'], key, ['RS256'], {'verify_aud': False, 'require': ['iat', 'exp']})))";
    serde_json::from_str(&output(
        Command::new("python3").args(["-c", script]).env("JWT", jwt).env("KEY", private_key),
    ))
    .unwrap()
}

#[test]
#[ignore = "needs openssl and PyJWT, which .ci/run installs"]
fn a_github_apps_token_is_limited_to_the_routes_repositories_and_permissions() {
    let key = output(Command::new("openssl").args(["genrsa", "-traditional", "2048"]));
    let options =
        json!({"mint": "github-app", "repositories": ["shop"], "permissions": ["contents:read"]});
    let (setup, lease) =
        minting(json!({"app_id": 12, "installation_id": 34, "private_key": key}), options);
    let client = lease.send("GET /api/x", "");
    let mut request = setup.upstream.accept();
    assert_eq!(request.read_body().line(), "POST /v1/app/installations/34/access_tokens HTTP/1.1");
    assert_eq!(
        request.body.parse::<Value>().unwrap(),
        json!({"repositories": ["shop"], "permissions": {"contents": "read"}})
    );
    let claims =
        verified(request.header("authorization").unwrap().strip_prefix("Bearer ").unwrap(), &key);
    assert!(
        claims["iss"] == "12"
            && claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap() <= 600,
        "{claims}"
    );
    request
        .send(reply("201 Created", json!({"token": TOKEN, "expires_at": "2999-01-01T00:00:00Z"})));
    assert_used_unseen(&setup, vec![client], TOKEN);
}

#[test]
#[ignore = "needs openssl and PyJWT, which .ci/run installs"]
fn a_google_account_signs_its_assertion() {
    let (key, server) = (output(Command::new("openssl").args(["genrsa", "2048"])), Upstream::new());
    let account = json!({"type": "service_account", "client_email": "agent@shop.example", "private_key": key, "token_uri": "https://elsewhere.test/"});
    let (setup, lease) = minting(
        account,
        json!({"mint": "google", "token_url": server.origin(), "scopes": ["storage"]}),
    );
    let client = lease.send("GET /api/x", "");
    let mut request = server.accept();
    let fields = form(&mut request);
    assert_eq!(fields["grant_type"], "urn:ietf:params:oauth:grant-type:jwt-bearer");
    assert_has(
        &verified(fields["assertion"].as_str().unwrap(), &key),
        json!({"iss": "agent@shop.example", "scope": "storage", "aud": server.origin()}),
    );
    request.send(reply("200 OK", json!({"access_token": TOKEN, "expires_in": 3599})));
    assert_used_unseen(&setup, vec![client], TOKEN);
}

#[test]
fn two_routes_take_turns_with_one_refresh_token_and_a_refresh_replaces_nothing() {
    let server = Upstream::new();
    let (mut setup, first) =
        oauth(&server, json!({"client_id": "shop", "refresh_token": "refresh-token-0"}));
    let mut agent = setup.identity.login(&setup.vault);
    let route = json!({"name": "two", "path": "key", "upstream": setup.upstream.origin()});
    setup.owner.ok(
        "route.define",
        json!({"route": route, "options": {"mint": "oauth", "token_url": server.origin()}}),
    );
    setup.grant("route:two");
    let second = Lease::of(&agent.ok("route.open", json!({"name": "two", "project": "app"})));
    let due =
        setup.owner.ok("secret.set_max_age", json!({"path": "key", "seconds": 600}))["due_at"]
            .take();
    let clients = vec![first.send("GET /api/x", ""), second.send("GET /two/x", "")];
    for round in 0..2 {
        let mut request = server.accept();
        assert_eq!(form(&mut request)["refresh_token"], format!("refresh-token-{round}"));
        request.send(reply(
            "200 OK",
            json!({"access_token": TOKEN, "refresh_token": format!("refresh-token-{}", round + 1)}),
        ));
    }
    assert_used_unseen(&setup, clients, TOKEN);
    setup.owner.lists(
        "secret.list",
        json!({"prefix": "key"}),
        json!([{"version": 4, "due_at": due}]),
    );
}

#[test]
fn an_earlier_secret_that_is_stored_again_is_used_afresh() {
    let server = Upstream::new();
    let first = json!({"client_id": "shop", "refresh_token": "refresh-token-0"});
    let (mut setup, lease) = oauth(&server, first.clone());
    for round in 1..=4 {
        let (client, token) = (lease.send("GET /api/x", ""), format!("{TOKEN}-{round}"));
        let mut request = server.accept();
        assert_eq!(form(&mut request)["refresh_token"], "refresh-token-0");
        request.send(reply(
            "200 OK",
            json!({"access_token": token, "expires_in": 3600, "refresh_token": format!("refresh-token-{round}")}),
        ));
        assert_used_unseen(&setup, vec![client], &token);
        // The version that the proxy has stored keeps its token.
        assert_used_unseen(&setup, vec![lease.send("GET /api/x", "")], &token);
        if round == 3 {
            setup.owner.ok("secret.delete", json!({"path": "key"}));
        }
        match round {
            2 => drop(setup.owner.ok("secret.rollback", json!({"path": "key", "version": 2}))),
            _ => drop(setup.owner.put("key", &first.to_string())),
        }
    }
}
