//! The OAuth endpoints, by their RFCs.

use serde_json::{Value, json};

use super::{Ask, Stage};
use crate::harness::{assert_has, text};

pub fn service(stage: &mut Stage, namespace: &str, name: &str) -> String {
    let params =
        json!({"namespace": namespace, "name": name, "scopes": ["secrets:list", "tokens:read"]});
    text(&stage.owner.ok("service.add", params)["token"])
}

#[test]
fn client_credentials_mint_a_token_and_each_mistake_has_its_word() {
    let mut stage = Stage::new("");
    let secret = service(&mut stage, "default", "deploy");
    let grant = ("grant_type", "client_credentials");
    let ask = |fields: &[_]| {
        stage.post("/oauth/token", fields).basic_auth("deploy", Some(&secret)).answer()
    };
    let token = ask(&[grant, ("scope", "secrets:list")]).is(200).json();
    assert_has(&token, json!({"token_type": "Bearer", "scope": "secrets:list"}));
    assert!((800..=900).contains(&token["expires_in"].as_u64().unwrap()));
    stage.with(&text(&token["access_token"]), "secret.list", json!({})).result();
    stage
        .with(&text(&token["access_token"]), "token.list", json!({}))
        .fails(403, "insufficient_scope");
    stage
        .post("/oauth/token", &[grant, ("client_id", "deploy"), ("client_secret", &secret)])
        .answer()
        .is(200);

    ask(&[grant, ("scope", "secrets:write")]).fails(400, "invalid_scope");
    ask(&[grant, ("scope", "everything")]).fails(400, "invalid_scope");
    ask(&[("grant_type", "password")]).fails(400, "unsupported_grant_type");
    ask(&[grant, grant]).fails(400, "invalid_request");
    ask(&[grant, ("client_secret", "another")]).fails(400, "invalid_request");
    ask(&[]).fails(400, "invalid_request");
    for (name, secret) in [("deploy", "wrong"), ("other", &secret), ("not a name", &secret)] {
        let refused = stage.post("/oauth/token", &[grant]).basic_auth(name, Some(secret)).answer();
        assert_eq!(
            refused.fails(401, "invalid_client").header("www-authenticate"),
            r#"Basic realm="bursar""#
        );
    }
    stage.with(&secret, "secret.list", json!({})).fails(401, "unauthorized");
    stage
        .rpc("secret.list", json!({}))
        .basic_auth("deploy", Some(&secret))
        .answer()
        .fails(401, "unauthorized");
}

#[test]
fn a_refresh_token_works_once_and_revoking_it_ends_its_login() {
    let mut stage = Stage::new("");
    let refresh = |tokens: &Value| {
        stage
            .post(
                "/oauth/token",
                &[
                    ("grant_type", "refresh_token"),
                    ("refresh_token", &text(&tokens["refresh_token"])),
                ],
            )
            .answer()
    };
    let second = refresh(&stage.log_in()).is(200).json();
    stage.with(&text(&second["access_token"]), "auth.whoami", json!({})).result();
    for token in [&text(&second["refresh_token"]), "never issued"] {
        stage.post("/oauth/revoke", &[("token", token)]).answer().is(200);
    }
    stage
        .with(&text(&second["access_token"]), "auth.whoami", json!({}))
        .fails(401, "token_revoked");
    refresh(&second).fails(400, "invalid_grant");

    let stolen = stage.log_in();
    refresh(&stolen).is(200);
    refresh(&stolen).fails(400, "invalid_grant");
    stage.owner.lists("alarm.list", json!({}), json!([{"kind": "refresh_token_reuse"}]));
}

#[test]
fn introspection_needs_a_client_and_tells_it_of_its_own_namespace_alone() {
    let mut stage = Stage::new("");
    stage.owner.ok("namespace.create", json!({"name": "away"}));
    let (secret, away) =
        (service(&mut stage, "default", "api"), service(&mut stage, "away", "stranger"));
    let minted = stage.post(
        "/oauth/token",
        &[("grant_type", "client_credentials"), ("audience", "https://api.example")],
    );
    let jwt =
        text(&minted.basic_auth("api", Some(&secret)).answer().is(200).json()["access_token"]);
    let about = |token: &str| stage.post("/oauth/introspect", &[("token", token)]);
    let inactive = |token: &str, name: &str, secret: &str| {
        about(token).basic_auth(name, Some(secret)).answer().is(200).json()
            == json!({"active": false})
    };

    about(&jwt).answer().fails(401, "invalid_client");
    about(&jwt).bearer_auth("wrong").answer().fails(401, "invalid_token");
    stage
        .post("/oauth/revoke", &[("token", &jwt)])
        .basic_auth("api", Some("wrong"))
        .answer()
        .fails(401, "invalid_client");
    about(&jwt).basic_auth("stranger", Some(&secret)).answer().fails(401, "invalid_client");
    let facts = about(&jwt).basic_auth("api", Some(&secret)).answer().is(200).json();
    assert_has(
        &facts,
        json!({"active": true, "sub": "api", "scope": "secrets:list tokens:read", "namespace": "default"}),
    );
    assert!(facts["exp"].as_i64().unwrap() > facts["iat"].as_i64().unwrap());
    assert!(inactive(&jwt, "stranger", &away) && inactive(&format!("{jwt}x"), "api", &secret));
    assert!(inactive(&text(&stage.log_in()["access_token"]), "api", &secret));
    stage.post("/oauth/revoke", &[("token", &jwt)]).answer().is(200);
    assert!(inactive(&jwt, "api", &secret));
}
