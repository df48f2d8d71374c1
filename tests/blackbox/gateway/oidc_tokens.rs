//! Logging in with a JWT from a configured OIDC issuer.

use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    GatewaySetup, SendRequest,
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

fn setup_with_issuer() -> (GatewaySetup, Issuer) {
    let issuer = Issuer::start();
    let setup = GatewaySetup::new(&(issuer.table("ci") + RULES));
    setup.vault.log_in();
    setup.vault.bursar("agent add release --no-key").ok();
    (setup, issuer)
}

fn job_claims(more: Value) -> Value {
    let mut claims = json!({"repository": "acme/app", "ref": "refs/tags/v1", "sub": "job-7"});
    claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    claims
}

#[test]
fn a_job_becomes_an_agent_and_a_person_gets_a_role() {
    let (mut setup, issuer) = setup_with_issuer();
    setup.owner.put("a", "value-a");
    let (token, asked) =
        (issuer.jwt(job_claims(json!({}))), json!({"project": "app", "paths": ["a"]}));
    setup.rpc_with_token(&token, "secret.fetch", asked.clone()).fails(409, "pending_approval");
    let id = setup.approve_when_asked();
    assert_has(
        &setup.owner.ok("grant.get", json!({"id": id}))["context"]["issuer_claims"],
        json!({"repository": "acme/app", "ref": "refs/tags/v1"}),
    );
    setup.rpc_with_token(&token, "secret.fetch", asked.clone()).says("value-a");
    assert_has(
        &setup.last_audit_row("secret.fetch"),
        json!({"actor": "release", "detail": {"vouched_by": "ci:job-7"}}),
    );
    setup.rpc_with_token(&token, "project.discover", asked.clone()).fails(403, "forbidden");

    setup.owner.ok("namespace.configure", json!({"require_attestation": true}));
    setup.rpc_with_token(&token, "secret.fetch", asked).fails(403, "attestation_required");
    for command in [setup.remote("get a -p app"), setup.vault.bursar("get a -p app")] {
        assert_eq!(command.env("BURSAR_TOKEN", &token).ok().text(), "value-a");
    }
    setup.owner.ok("agent.suspend", json!({"name": "release"}));
    setup.remote("get a -p app").env("BURSAR_TOKEN", &token).fails(77, "not accepted");

    let person = issuer.jwt(json!({"groups": ["staff", "audit"]}));
    setup
        .post("/oauth/revoke", &[("token", &person)])
        .answer()
        .fails(400, "unsupported_token_type");
    let me = setup.get("/v1/whoami").bearer_auth(&person).answer().json();
    assert_has(
        &me,
        json!({"subject": "sso:ci:someone", "memberships": [{"namespace": "default", "role": "auditor"}]}),
    );
    setup
        .rpc_with_token(&person, "secret.put", json!({"path": "a", "value": "x"}))
        .fails(403, "insufficient_scope");
}

#[test]
fn any_flaw_in_a_jwt_gives_no_access() {
    let (setup, issuer) = setup_with_issuer();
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
            setup
                .rpc_with_token(&issuer.jwt(job_claims(more.clone())), "auth.whoami", json!({}))
                .status,
            status,
            "{more}"
        );
    }

    let rows = setup
        .vault
        .owner()
        .list("audit.query", json!({"outcome": "denied", "all_namespaces": true}));
    assert!(json!(rows).to_string().contains(&format!("takes JWTs of the issuer {url}/")));

    let claims = issuer.state().claims(job_claims(json!({})));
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
        setup.rpc_with_token(&forged, "auth.whoami", json!({})).fails(401, "unauthorized");
    }
}

#[test]
fn keys_are_cached_and_an_unknown_one_is_fetched_at_a_limited_rate() {
    let (setup, issuer) = setup_with_issuer();
    let (old, started) = (issuer.jwt(job_claims(json!({}))), std::time::Instant::now());
    (0..3).for_each(|_| drop(setup.rpc_with_token(&old, "auth.whoami", json!({})).result()));
    assert_eq!(issuer.state().key_fetches, 1);
    let stranger = Issuer::start();
    for number in 0..20 {
        stranger.state().key = Agent::new(&format!("invented-{number}"));
        setup
            .rpc_with_token(
                &stranger.jwt(job_claims(json!({"iss": issuer.state().url}))),
                "auth.whoami",
                json!({}),
            )
            .has_status(401);
    }
    assert!(issuer.state().key_fetches as u64 <= 1 + started.elapsed().as_secs() / 10);

    issuer.state().key = Agent::new("second");
    let (new, mut host) = (issuer.jwt(job_claims(json!({}))), 0);
    wait_until("the new key is taken", || {
        // Each try counts as a failed login of its address.
        host += 1;
        let http = super::client(&setup.vault, &format!("127.1.{}.{}", host / 250, 1 + host % 250));
        std::thread::sleep(std::time::Duration::from_millis(200));
        http.get(format!("{}/v1/whoami", setup.url)).bearer_auth(&new).answer().status == 200
    });
    setup.rpc_with_token(&old, "auth.whoami", json!({})).fails(401, "unauthorized");
}

#[test]
fn an_issuer_that_is_down_stops_only_what_needs_it() {
    let (mut setup, issuer) = setup_with_issuer();
    let token = issuer.jwt(job_claims(json!({})));
    setup.rpc_with_token(&token, "auth.whoami", json!({})).result();
    issuer.state().is_down = true;
    setup.rpc_with_token(&token, "auth.whoami", json!({})).result();

    setup.vault.restart();
    setup.vault.unseal();
    setup.url = super::url_of(&setup.vault);
    let refused =
        setup.rpc_with_token(&token, "auth.whoami", json!({})).fails(503, "issuer_unavailable");
    assert_eq!(refused.header("retry-after"), "10");
    setup.log_in();
    setup.vault.owner();
}
