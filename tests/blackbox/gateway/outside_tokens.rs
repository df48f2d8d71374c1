//! JWTs of configured issuers, as tokens.

use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    Ask, Stage,
    issuer::{Issuer, now, signing_input},
};
use crate::harness::{Agent, assert_has, wait_until};

const RULES: &str = r#"audience = "vault"
[[oidc.agents]]
claims = { repository = "acme/app", ref = { prefix = "refs/tags/" } }
agent = "release"
[[oidc.operators]]
claims = { groups = "audit" }
role = "auditor"
namespace = "default"
"#;

fn staged() -> (Stage, Issuer) {
    let issuer = Issuer::start();
    let stage = Stage::new(&(issuer.table("ci") + RULES));
    stage.vault.log_in();
    stage.vault.bursar("agent add release --no-key").ok();
    (stage, issuer)
}

fn job(more: Value) -> Value {
    let mut claims = json!({"repository": "acme/app", "ref": "refs/tags/v1", "sub": "job-7"});
    claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    claims
}

#[test]
fn a_job_becomes_an_agent_and_a_person_gets_a_role() {
    let (mut stage, issuer) = staged();
    stage.owner.put("a", "value-a");
    let (token, asked) = (issuer.jwt(job(json!({}))), json!({"project": "app", "paths": ["a"]}));
    stage.with(&token, "secret.fetch", asked.clone()).fails(409, "pending_approval");
    stage.approve_when_asked();
    stage.with(&token, "secret.fetch", asked.clone()).says("value-a");
    assert_has(
        &stage.last_row("secret.fetch"),
        json!({"actor": "release", "detail": {"vouched_by": "ci:job-7"}}),
    );
    stage.with(&token, "project.discover", asked.clone()).fails(403, "forbidden");

    stage.owner.ok("namespace.configure", json!({"require_attestation": true}));
    stage.with(&token, "secret.fetch", asked).fails(403, "attestation_required");
    for command in [stage.remote("get a -p app"), stage.vault.bursar("get a -p app")] {
        assert_eq!(command.env("BURSAR_TOKEN", &token).ok().text(), "value-a");
    }
    stage.owner.ok("agent.suspend", json!({"name": "release"}));
    stage.remote("get a -p app").env("BURSAR_TOKEN", &token).fails(77, "not accepted");

    let person = issuer.jwt(json!({"groups": ["staff", "audit"]}));
    stage
        .post("/oauth/revoke", &[("token", &person)])
        .answer()
        .fails(400, "unsupported_token_type");
    let me = stage.get("/v1/whoami").bearer_auth(&person).answer().json();
    assert_has(
        &me,
        json!({"subject": "sso:ci:someone", "memberships": [{"namespace": "default", "role": "auditor"}]}),
    );
    stage
        .with(&person, "secret.put", json!({"path": "a", "value": "x"}))
        .fails(403, "insufficient_scope");
}

#[test]
fn any_flaw_in_a_jwt_gives_no_access() {
    let (stage, issuer) = staged();
    let url = issuer.state().url.clone();
    for (more, status) in [
        (json!({"exp": now() - 20, "nbf": now() + 20}), 200),
        (json!({"exp": now() - 120}), 401),
        (json!({"exp": null}), 401),
        (json!({"nbf": now() + 600}), 401),
        (json!({"aud": "another vault"}), 401),
        (json!({"iss": format!("{url}/")}), 401),
        (json!({"repository": null}), 401),
        (json!({"repository": "acme/app-fork"}), 401),
        (json!({"ref": "refs/heads/main"}), 401),
        (json!({"repository": null, "groups": "audit", "sub": "two\nlines"}), 401),
    ] {
        assert_eq!(
            stage.with(&issuer.jwt(job(more.clone())), "auth.whoami", json!({})).status,
            status,
            "{more}"
        );
    }

    let rows = stage
        .vault
        .owner()
        .list("audit.query", json!({"outcome": "denied", "all_namespaces": true}));
    assert!(json!(rows).to_string().contains(&format!("takes JWTs of the issuer {url}/")));

    let claims = issuer.state().claims(job(json!({})));
    let input = |header: Value| signing_input(&header, &claims);
    let keyed = |input: String, key: &[u8]| {
        let tag = Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(&input).finalize();
        format!("{input}.{}", BASE64URL_NOPAD.encode(&tag.into_bytes()))
    };
    let signed = |input: String, key: &Agent| format!("{input}.{}", key.signature(&input));
    let public = BASE64URL_NOPAD.decode(issuer.state().key.public_key().as_bytes()).unwrap();
    let critical =
        signed(input(json!({"alg": "EdDSA", "kid": "first", "crit": ["x"]})), &issuer.state().key);
    for forged in [
        input(json!({"alg": "none", "kid": "first"})) + ".",
        keyed(input(json!({"alg": "HS256", "kid": "first"})), &public),
        keyed(input(json!({"alg": "HS256", "kid": "shared"})), b"secret"),
        signed(input(json!({"alg": "EdDSA", "kid": "first"})), &Agent::new("forger")),
        critical,
    ] {
        stage.with(&forged, "auth.whoami", json!({})).fails(401, "unauthorized");
    }
}

#[test]
fn keys_are_cached_and_an_unknown_one_is_fetched_at_a_limited_rate() {
    let (stage, issuer) = staged();
    let (old, started) = (issuer.jwt(job(json!({}))), std::time::Instant::now());
    (0..3).for_each(|_| drop(stage.with(&old, "auth.whoami", json!({})).result()));
    assert_eq!(issuer.state().key_fetches, 1);
    let stranger = Issuer::start();
    for number in 0..20 {
        stranger.state().key = Agent::new(&format!("invented-{number}"));
        stage
            .with(&stranger.jwt(job(json!({"iss": issuer.state().url}))), "auth.whoami", json!({}))
            .is(401);
    }
    assert!(issuer.state().key_fetches as u64 <= 1 + started.elapsed().as_secs() / 10);

    issuer.state().key = Agent::new("second");
    let (new, mut host) = (issuer.jwt(job(json!({}))), 0);
    wait_until("the new key is taken", || {
        // Each try counts as a failed login of its address.
        host += 1;
        let http = super::client(&stage.vault, &format!("127.1.{}.{}", host / 250, 1 + host % 250));
        std::thread::sleep(std::time::Duration::from_millis(200));
        http.get(format!("{}/v1/whoami", stage.url)).bearer_auth(&new).answer().status == 200
    });
    stage.with(&old, "auth.whoami", json!({})).fails(401, "unauthorized");
}

#[test]
fn an_issuer_that_is_down_stops_only_what_needs_it() {
    let (mut stage, issuer) = staged();
    let token = issuer.jwt(job(json!({})));
    stage.with(&token, "auth.whoami", json!({})).result();
    issuer.state().is_down = true;
    stage.with(&token, "auth.whoami", json!({})).result();

    stage.vault.restart();
    stage.vault.unseal();
    stage.url = super::url_of(&stage.vault);
    let refused = stage.with(&token, "auth.whoami", json!({})).fails(503, "issuer_unavailable");
    assert_eq!(refused.header("retry-after"), "10");
    stage.log_in();
    stage.vault.owner();
}
