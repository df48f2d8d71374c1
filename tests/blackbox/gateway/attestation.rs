//! Remote agents: their tokens, and the signatures that make a stolen one useless.

use data_encoding::HEXLOWER;
use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{GatewaySetup, Response, SendRequest, call};
use crate::harness::{Agent, assert_has, text};

const PROGRAM: &str = "abababababababababababababababababababababababababababababababab";

/// A login's key, and the token that it got.
struct AttestedLogin {
    key: Agent,
    bearer: Value,
}

fn login_params(setup: &GatewaySetup, agent: &Agent, key: &Agent, hash: &str) -> Value {
    let mut params = agent.login_params(&setup.vault);
    let (vault, nonce, public) = (&setup.vault.id, text(&params["nonce"]), key.public_key());
    params["signature"] = agent
        .signature(&format!(
            "bursar-agent-v1|{vault}|{}|{}|{nonce}|{public}|{hash}",
            agent.name, params["ts"]
        ))
        .into();
    params["attestation"] = json!({"public_key": public, "binary_sha256": hash});
    params
}

impl AttestedLogin {
    fn log_in(setup: &GatewaySetup, agent: &Agent) -> Self {
        let key = Agent::new("in memory");
        let bearer = setup
            .rpc("auth.agent", login_params(setup, agent, &key, PROGRAM))
            .answer()
            .result()["bearer"]
            .take();
        Self { key, bearer }
    }

    /// `route` is `METHOD|PATH`.
    fn signature(&self, ts: i64, route: &str, body: &str) -> String {
        let (nonce, hash) = (Agent::new("").public_key(), HEXLOWER.encode(&Sha256::digest(body)));
        let signed =
            format!("bursar-request-v1|{ts}|{nonce}|{route}|{hash}|{}", text(&self.bearer["id"]));
        format!("{ts}.{nonce}.{}", self.key.signature(&signed))
    }

    fn send(&self, setup: &GatewaySetup, body: &str, signature: &str) -> Response {
        let request =
            setup.request(Method::POST, "/v1/rpc").bearer_auth(text(&self.bearer["token"]));
        request.header("bursar-signature", signature).body(body.to_owned()).answer()
    }

    fn call(&self, setup: &GatewaySetup, body: &str) -> Response {
        self.send(setup, body, &self.signature(setup.vault.now(), "POST|/v1/rpc", body))
    }
}

fn setup_with_grant() -> (GatewaySetup, Agent, String) {
    let setup = GatewaySetup::new("");
    let (mut owner, agent, mut local) = setup.vault.populate();
    owner.grant(&mut local, &["a"]);
    (setup, agent, call("secret.fetch", json!({"project": "app", "paths": ["a"]})))
}

#[test]
fn a_stolen_token_a_replay_and_an_altered_request_get_nothing() {
    let (mut setup, agent, fetch) = setup_with_grant();
    let (login, other, now) = (
        AttestedLogin::log_in(&setup, &agent),
        AttestedLogin::log_in(&setup, &agent),
        setup.vault.now(),
    );
    let good = login.signature(now, "POST|/v1/rpc", &fetch);
    assert_eq!(login.send(&setup, &fetch, &good).result()["secrets"]["a"]["value"], "value-a");
    let row = setup.last_audit_row("secret.fetch");
    assert_has(&row, json!({"actor": "ci", "claims": {"binary_sha256": PROGRAM}}));
    assert_eq!(row["caller"], json!({"address": "127.0.0.2"}));

    let borrowed = AttestedLogin { key: Agent::new("thief"), bearer: login.bearer.clone() };
    for (signature, why) in [
        (good, "used before"),
        (login.signature(now, "POST|/v1/rpc", "another body"), "not that of this token"),
        (login.signature(now, "GET|/v1/whoami", &fetch), "not that of this token"),
        (other.signature(now, "POST|/v1/rpc", &fetch), "not that of this token"),
        (borrowed.signature(now, "POST|/v1/rpc", &fetch), "not that of this token"),
        (login.signature(now - 400, "POST|/v1/rpc", &fetch), "more than 5 minutes"),
        ("nonsense".into(), "not in its form"),
    ] {
        login.send(&setup, &fetch, &signature).fails(401, "unauthorized").says(why);
        assert!(text(&setup.last_audit_row("auth.login")["detail"]["why"]).contains(why));
    }
    let token = text(&login.bearer["token"]);
    setup
        .rpc_with_token(&token, "secret.list", json!({}))
        .fails(401, "unauthorized")
        .says("not signed");
    setup.rpc("auth.login", json!({"token": token})).answer().fails(401, "unauthorized");
    setup.vault.connect().fails("auth.login", json!({"token": token}), "unauthorized");
    setup.post("/oauth/revoke", &[("token", &token)]).answer().fails(400, "unsupported_token_type");
    setup
        .get("/v1/whoami")
        .bearer_auth(&token)
        .header("bursar-signature", login.signature(now, "GET|/v1/whoami", ""))
        .answer()
        .has_status(200);
    assert_eq!(
        setup.owner.list("audit.query", json!({"action": "secret.fetch", "outcome": "ok"})).len(),
        1
    );
}

#[test]
fn an_intercepted_login_cannot_be_given_another_key_or_more_calls() {
    let (setup, agent, fetch) = setup_with_grant();
    let honest = login_params(&setup, &agent, &Agent::new(""), PROGRAM);
    for attestation in
        [json!(null), json!({"public_key": Agent::new("").public_key(), "binary_sha256": PROGRAM})]
    {
        let mut altered = honest.clone();
        altered["attestation"] = attestation;
        setup.rpc("auth.agent", altered).answer().fails(401, "unauthorized");
    }
    setup.vault.connect().fails("auth.agent", honest.clone(), "invalid_params");
    let replies = setup
        .request(Method::POST, "/v1/rpc")
        .body(format!("[{},{fetch}]", call("auth.agent", honest)))
        .answer()
        .json();
    assert_has(
        &replies,
        json!([{"result": {"subject": "ci"}}, {"error": {"data": {"code": "unauthorized"}}}]),
    );
}

#[test]
fn a_registration_lasts_at_most_a_day_and_ends_with_a_logout_a_suspension_or_a_seal() {
    let (mut setup, agent, fetch) = setup_with_grant();
    let lasting = |seconds: u32| {
        let mut params = login_params(&setup, &agent, &Agent::new(""), PROGRAM);
        params["attestation"]["ttl_seconds"] = seconds.into();
        setup.rpc("auth.agent", params).answer()
    };
    lasting(86_400).result();
    lasting(86_401).fails(413, "too_large");

    let login = AttestedLogin::log_in(&setup, &agent);
    login.call(&setup, &call("auth.logout", json!({}))).result();
    login.call(&setup, &fetch).fails(401, "token_revoked");
    let login = AttestedLogin::log_in(&setup, &agent);
    setup.owner.ok("agent.suspend", json!({"name": "ci"}));
    setup.owner.ok("agent.release", json!({"name": "ci"}));
    login.call(&setup, &fetch).fails(401, "token_revoked");
    let login = AttestedLogin::log_in(&setup, &agent);
    setup.owner.ok("sys.seal", json!({}));
    setup.vault.unseal();
    login.call(&setup, &fetch).fails(401, "token_revoked");
}

#[test]
fn a_namespace_can_require_it_and_its_allowlist_judges_the_claim() {
    let (mut setup, agent, fetch) = setup_with_grant();
    let asked = json!({"project": "app", "paths": ["a"]});
    let unsigned = text(
        &setup.rpc("auth.agent", agent.login_params(&setup.vault)).answer().result()["bearer"]["token"],
    );
    let project =
        text(&setup.rpc_with_token(&unsigned, "project.discover", asked.clone()).result()["token"]);
    let login = AttestedLogin::log_in(&setup, &agent);
    setup.rpc_with_token(&project, "secret.fetch", asked.clone()).result();

    setup.vault.log_in();
    setup.vault.bursar("namespace configure --require-attestation true").ok();
    for token in [&unsigned, &project] {
        setup
            .rpc_with_token(token, "secret.fetch", asked.clone())
            .fails(403, "attestation_required");
    }
    setup
        .rpc("auth.agent", agent.login_params(&setup.vault))
        .answer()
        .fails(403, "attestation_required");
    login.call(&setup, &fetch).result();
    agent.login(&setup.vault).fetch(&["a"]);

    setup.vault.bursar("namespace configure --require-attestation false").ok();
    setup.owner.ok("binary.add", json!({"sha256": "cd".repeat(32)}));
    setup.rpc_with_token(&unsigned, "secret.fetch", asked).fails(403, "attestation_required");
    login.call(&setup, &fetch).fails(403, "binary_not_allowed");
    setup.vault.bursar("binary connections --recent").ok().prints(&format!("claimed:{PROGRAM}"));
    setup.owner.ok("binary.add", json!({"sha256": PROGRAM}));
    login.call(&setup, &fetch).result();
}
