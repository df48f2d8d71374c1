//! The OAuth endpoints, checked against their RFCs.

use serde_json::{Value, json};

use super::{GatewaySetup, SendRequest};
use crate::harness::{assert_has, text};

pub fn service(setup: &mut GatewaySetup, namespace: &str, name: &str) -> String {
    let params =
        json!({"namespace": namespace, "name": name, "scopes": ["secrets:list", "tokens:read"]});
    text(&setup.owner.ok("service.add", params)["token"])
}

#[test]
fn client_credentials_mint_a_token_and_each_mistake_has_its_error_code() {
    let mut setup = GatewaySetup::new("");
    let secret = service(&mut setup, "default", "deploy");
    let grant = ("grant_type", "client_credentials");
    let ask = |fields: &[_]| {
        setup.post("/oauth/token", fields).basic_auth("deploy", Some(&secret)).answer()
    };
    let token = ask(&[grant, ("scope", "secrets:list")]).has_status(200).json();
    assert_has(&token, json!({"token_type": "Bearer", "scope": "secrets:list"}));
    assert!((800..=900).contains(&token["expires_in"].as_u64().unwrap()));
    setup.rpc_with_token(&text(&token["access_token"]), "secret.list", json!({})).result();
    setup
        .rpc_with_token(&text(&token["access_token"]), "token.list", json!({}))
        .fails(403, "insufficient_scope");
    setup
        .post("/oauth/token", &[grant, ("client_id", "deploy"), ("client_secret", &secret)])
        .answer()
        .has_status(200);

    ask(&[grant, ("scope", "secrets:write")]).fails(400, "invalid_scope");
    ask(&[grant, ("scope", "everything")]).fails(400, "invalid_scope");
    ask(&[("grant_type", "password")]).fails(400, "unsupported_grant_type");
    ask(&[grant, grant]).fails(400, "invalid_request");
    ask(&[grant, ("client_secret", "another")]).fails(400, "invalid_request");
    ask(&[]).fails(400, "invalid_request");
    for (name, secret) in [("deploy", "wrong"), ("other", &secret), ("not a name", &secret)] {
        let refused = setup.post("/oauth/token", &[grant]).basic_auth(name, Some(secret)).answer();
        assert_eq!(
            refused.fails(401, "invalid_client").header("www-authenticate"),
            r#"Basic realm="bursar""#
        );
    }
    setup.rpc_with_token(&secret, "secret.list", json!({})).fails(401, "unauthorized");
    setup
        .rpc("secret.list", json!({}))
        .basic_auth("deploy", Some(&secret))
        .answer()
        .fails(401, "unauthorized");
}

#[test]
fn a_refresh_token_works_once_and_revoking_it_ends_its_login() {
    let mut setup = GatewaySetup::new("");
    let refresh = |tokens: &Value| {
        setup
            .post(
                "/oauth/token",
                &[
                    ("grant_type", "refresh_token"),
                    ("refresh_token", &text(&tokens["refresh_token"])),
                ],
            )
            .answer()
    };
    let second = refresh(&setup.log_in()).has_status(200).json();
    setup.rpc_with_token(&text(&second["access_token"]), "auth.whoami", json!({})).result();
    for token in [&text(&second["refresh_token"]), "never issued"] {
        setup.post("/oauth/revoke", &[("token", token)]).answer().has_status(200);
    }
    setup
        .rpc_with_token(&text(&second["access_token"]), "auth.whoami", json!({}))
        .fails(401, "token_revoked");
    refresh(&second).fails(400, "invalid_grant");

    let stolen = setup.log_in();
    refresh(&stolen).has_status(200);
    refresh(&stolen).fails(400, "invalid_grant");
    setup.owner.lists("alarm.list", json!({}), json!([{"kind": "refresh_token_reuse"}]));
}

#[test]
fn introspection_needs_a_client_and_tells_it_of_its_own_namespace_alone() {
    let mut setup = GatewaySetup::new("");
    setup.owner.ok("namespace.create", json!({"name": "away"}));
    let (secret, away) =
        (service(&mut setup, "default", "api"), service(&mut setup, "away", "stranger"));
    let minted = setup.post(
        "/oauth/token",
        &[("grant_type", "client_credentials"), ("audience", "https://api.example")],
    );
    let jwt = text(
        &minted.basic_auth("api", Some(&secret)).answer().has_status(200).json()["access_token"],
    );
    let about = |token: &str| setup.post("/oauth/introspect", &[("token", token)]);
    let inactive = |token: &str, name: &str, secret: &str| {
        about(token).basic_auth(name, Some(secret)).answer().has_status(200).json()
            == json!({"active": false})
    };

    about(&jwt).answer().fails(401, "invalid_client");
    about(&jwt).bearer_auth("wrong").answer().fails(401, "invalid_token");
    setup
        .post("/oauth/revoke", &[("token", &jwt)])
        .basic_auth("api", Some("wrong"))
        .answer()
        .fails(401, "invalid_client");
    about(&jwt).basic_auth("stranger", Some(&secret)).answer().fails(401, "invalid_client");
    let facts = about(&jwt).basic_auth("api", Some(&secret)).answer().has_status(200).json();
    assert_has(
        &facts,
        json!({"active": true, "sub": "api", "scope": "secrets:list tokens:read", "namespace": "default"}),
    );
    assert!(facts["exp"].as_i64().unwrap() > facts["iat"].as_i64().unwrap());
    assert!(inactive(&jwt, "stranger", &away) && inactive(&format!("{jwt}x"), "api", &secret));
    assert!(inactive(&text(&setup.log_in()["access_token"]), "api", &secret));
    setup.post("/oauth/revoke", &[("token", &jwt)]).answer().has_status(200);
    assert!(inactive(&jwt, "api", &secret));
}
