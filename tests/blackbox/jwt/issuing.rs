//! What a JWT claims, what it gives access to, and what revokes it.

use std::time::Duration;

use serde_json::json;

use super::{ALGORITHMS, add_service, assert_refused, claims, discover, header, log_in_with, mint};
use crate::harness::{OWNER, PASSWORD, Vault, assert_has, text};

#[test]
fn a_services_jwt_has_its_claims_and_only_the_scopes_that_it_names() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    let (secret, issuer) = (add_service(&mut owner), format!("urn:bursar:{}", vault.id));
    for algorithm in ALGORITHMS {
        let params =
            json!({"secret": secret, "scopes": ["secrets:list"], "jwt": {"algorithm": algorithm}});
        let issued = vault.connect().ok("auth.service", params);
        let jwt = text(&issued["token"]);
        assert_has(&header(&jwt), json!({"typ": "JWT", "alg": algorithm}));
        let expected = json!({
            "iss": issuer, "sub": "deploy", "aud": issuer, "iat": vault.now(), "exp": vault.now() + 900,
            "jti": issued["id"], "scope": "secrets:list", "namespace": "default", "kind": "service",
        });
        assert_eq!(claims(&jwt), expected);
        let mut service = log_in_with(&vault, &jwt);
        service.ok("secret.list", json!({}));
        service.fails("secret.put", json!({"path": "a", "value": "v"}), "insufficient_scope");

        let rows = owner.list("audit.query", json!({"action": "auth.service"}));
        assert_has(&rows[0]["detail"], json!({"kid": header(&jwt)["kid"], "audience": issuer}));
        let log = json!(owner.list("audit.query", json!({}))).to_string();
        assert!(!log.contains(jwt.rsplit('.').next().unwrap()), "the log holds a signature");
    }
}

#[test]
fn an_operators_jwt_comes_from_a_password_or_a_refresh_and_ends_with_the_login() {
    let vault = Vault::unsealed();
    let login = json!({"name": OWNER, "password": PASSWORD, "jwt": {}});
    let first = vault.connect().ok("auth.login", login);
    let refresh = json!({"refresh_token": first["refresh_token"], "jwt": {"algorithm": "RS256"}});
    let second = vault.connect().ok("auth.refresh", refresh);
    assert!(text(&second["refresh_token"]).starts_with("bsr_rt_"));
    let jwts = [first, second].map(|pair| text(&pair["access_token"]));
    for (jwt, algorithm) in jwts.iter().zip(ALGORITHMS) {
        assert_eq!(header(jwt)["alg"], algorithm);
        let roles = json!([{"namespace": null, "role": "owner"}]);
        assert_has(&claims(jwt), json!({"sub": OWNER, "namespace": null, "roles": roles}));
        let scope = text(&claims(jwt)["scope"]);
        assert!(scope.contains("keys:rotate") && !scope.contains("read-material"), "{scope}");
        log_in_with(&vault, jwt).put("a", "v");
    }
    log_in_with(&vault, &jwts[0]).ok("auth.logout", json!({}));
    jwts.iter().for_each(|jwt| assert_refused(&vault, jwt, "token_revoked"));
}

#[test]
fn an_operator_of_one_namespace_gets_a_jwt_that_names_it() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.create", json!({"name": "team"}));
    let account =
        json!({"namespace": "team", "name": "eye", "password": PASSWORD, "role": "auditor"});
    owner.ok("operator.add", account);
    let mut auditor = vault.connect();
    let pair = auditor.ok("auth.login", json!({"name": "eye", "password": PASSWORD, "jwt": {}}));
    let claims = claims(&text(&pair["access_token"]));
    assert_eq!(claims["namespace"], "team");
    let scopes = json!(text(&claims["scope"]).split(' ').collect::<Vec<_>>());
    assert_eq!(scopes, auditor.ok("auth.whoami", json!({}))["scopes"]["team"]);
    auditor.fails("jwt.rotate", json!({}), "insufficient_scope");
}

#[test]
fn revoking_its_token_grant_project_or_agent_ends_a_jwt_on_open_connections_too() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut grant = owner.grant(&mut agent, &["a"]);
    for (method, code) in [
        ("token.revoke", "token_revoked"),
        ("grant.revoke", "token_revoked"),
        ("project.revoke", "token_revoked"),
        ("agent.remove", "unauthorized"),
    ] {
        let jwt = discover(&mut agent, json!({}));
        assert_has(
            &claims(&jwt),
            json!({"sub": "ci", "scope": "secrets:fetch secrets:list", "project": "app"}),
        );
        let mut holder = log_in_with(&vault, &jwt);
        assert_eq!(holder.fetch(&["a"])["a"]["value"], "value-a");
        let params = match method {
            "token.revoke" => json!({"id": claims(&jwt)["jti"]}),
            "grant.revoke" => json!({"id": grant}),
            "project.revoke" => json!({"project": "app"}),
            _ => json!({"name": "ci"}),
        };
        owner.ok(method, params);
        holder.fetch_fails(&["a"], code);
        assert_refused(&vault, &jwt, code);
        if matches!(method, "grant.revoke" | "project.revoke") {
            grant = owner.grant(&mut agent, &["a"]);
        }
    }
}

#[test]
fn a_jwt_expires_by_the_daemons_clock_and_a_ttl_can_only_shorten_it() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let secret = add_service(&mut owner);
    let long = mint(&vault, &secret, json!({"ttl_seconds": u32::MAX}));
    assert_eq!(claims(&long)["exp"], vault.now() + 900);
    owner.ok("grant.approve", json!({"id": agent.ask(&["a"]), "ttl_seconds": 3600}));
    assert_eq!(claims(&discover(&mut agent, json!({})))["exp"], vault.now() + 3600);

    let short = mint(&vault, &secret, json!({"ttl_seconds": 60}));
    vault.advance(Duration::from_secs(59));
    let mut holder = log_in_with(&vault, &short);
    vault.advance(Duration::from_secs(1));
    holder.fails("secret.list", json!({}), "token_expired");
    assert_refused(&vault, &short, "token_expired");
    log_in_with(&vault, &long);
}

#[test]
fn bad_options_are_refused_and_do_not_spend_the_refresh_token() {
    let vault = Vault::unsealed();
    let mut connection = vault.connect();
    let pair = connection.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    let refresh = |jwt| json!({"refresh_token": pair["refresh_token"], "jwt": jwt});
    for jwt in [
        json!({"algorithm": "none"}),
        json!({"algorithm": "HS256"}),
        json!({"audience": ""}),
        json!({"ttl_seconds": 0}),
        json!({"aud": "billing"}),
    ] {
        connection.fails("auth.refresh", refresh(jwt), "invalid_params");
    }
    connection.fails(
        "auth.login",
        json!({"token": pair["access_token"], "jwt": {}}),
        "invalid_params",
    );
    connection.ok("auth.refresh", refresh(json!({})));
}
