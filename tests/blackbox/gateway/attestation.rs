//! Remote agents: their tokens, and the signatures that make a stolen one useless.

use data_encoding::HEXLOWER;
use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Answer, Ask, Stage, call};
use crate::harness::{Agent, assert_has, text};

const PROGRAM: &str = "abababababababababababababababababababababababababababababababab";

/// A login's key, and the token that it got.
struct Attested {
    key: Agent,
    bearer: Value,
}

fn login_params(stage: &Stage, agent: &Agent, key: &Agent, hash: &str) -> Value {
    let mut params = agent.login_params(&stage.vault);
    let (vault, nonce, public) = (&stage.vault.id, text(&params["nonce"]), key.public_key());
    params["signature"] = agent
        .signature(&format!(
            "bursar-agent-v1|{vault}|{}|{}|{nonce}|{public}|{hash}",
            agent.name, params["ts"]
        ))
        .into();
    params["attestation"] = json!({"public_key": public, "binary_sha256": hash});
    params
}

impl Attested {
    fn log_in(stage: &Stage, agent: &Agent) -> Self {
        let key = Agent::new("in memory");
        let bearer = stage
            .rpc("auth.agent", login_params(stage, agent, &key, PROGRAM))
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

    fn send(&self, stage: &Stage, body: &str, signature: &str) -> Answer {
        let request =
            stage.request(Method::POST, "/v1/rpc").bearer_auth(text(&self.bearer["token"]));
        request.header("bursar-signature", signature).body(body.to_owned()).answer()
    }

    fn call(&self, stage: &Stage, body: &str) -> Answer {
        self.send(stage, body, &self.signature(stage.vault.now(), "POST|/v1/rpc", body))
    }
}

fn granted() -> (Stage, Agent, String) {
    let stage = Stage::new("");
    let (mut owner, agent, mut local) = stage.vault.populate();
    owner.grant(&mut local, &["a"]);
    (stage, agent, call("secret.fetch", json!({"project": "app", "paths": ["a"]})))
}

#[test]
fn a_stolen_token_a_replay_and_an_altered_request_get_nothing() {
    let (mut stage, agent, fetch) = granted();
    let (login, other, now) =
        (Attested::log_in(&stage, &agent), Attested::log_in(&stage, &agent), stage.vault.now());
    let good = login.signature(now, "POST|/v1/rpc", &fetch);
    assert_eq!(login.send(&stage, &fetch, &good).result()["secrets"]["a"]["value"], "value-a");
    let row = stage.last_row("secret.fetch");
    assert_has(&row, json!({"actor": "ci", "claims": {"binary_sha256": PROGRAM}}));
    assert_eq!(row["caller"], json!({"address": "127.0.0.2"}));

    let borrowed = Attested { key: Agent::new("thief"), bearer: login.bearer.clone() };
    for (signature, why) in [
        (good, "used before"),
        (login.signature(now, "POST|/v1/rpc", "another body"), "not that of this token"),
        (login.signature(now, "GET|/v1/whoami", &fetch), "not that of this token"),
        (other.signature(now, "POST|/v1/rpc", &fetch), "not that of this token"),
        (borrowed.signature(now, "POST|/v1/rpc", &fetch), "not that of this token"),
        (login.signature(now - 400, "POST|/v1/rpc", &fetch), "more than 5 minutes"),
        ("nonsense".into(), "not in its form"),
    ] {
        login.send(&stage, &fetch, &signature).fails(401, "unauthorized").says(why);
        assert!(text(&stage.last_row("auth.login")["detail"]["why"]).contains(why));
    }
    let token = text(&login.bearer["token"]);
    stage.with(&token, "secret.list", json!({})).fails(401, "unauthorized").says("not signed");
    stage.rpc("auth.login", json!({"token": token})).answer().fails(401, "unauthorized");
    stage.vault.connect().fails("auth.login", json!({"token": token}), "unauthorized");
    stage.post("/oauth/revoke", &[("token", &token)]).answer().fails(400, "unsupported_token_type");
    stage
        .get("/v1/whoami")
        .bearer_auth(&token)
        .header("bursar-signature", login.signature(now, "GET|/v1/whoami", ""))
        .answer()
        .is(200);
    assert_eq!(
        stage.owner.list("audit.query", json!({"action": "secret.fetch", "outcome": "ok"})).len(),
        1
    );
}

#[test]
fn a_login_that_is_caught_on_its_way_cannot_be_given_another_key_or_more_calls() {
    let (stage, agent, fetch) = granted();
    let honest = login_params(&stage, &agent, &Agent::new(""), PROGRAM);
    for attestation in
        [json!(null), json!({"public_key": Agent::new("").public_key(), "binary_sha256": PROGRAM})]
    {
        let mut altered = honest.clone();
        altered["attestation"] = attestation;
        stage.rpc("auth.agent", altered).answer().fails(401, "unauthorized");
    }
    stage.vault.connect().fails("auth.agent", honest.clone(), "invalid_params");
    let replies = stage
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
    let (mut stage, agent, fetch) = granted();
    let lasting = |seconds: u32| {
        let mut params = login_params(&stage, &agent, &Agent::new(""), PROGRAM);
        params["attestation"]["ttl_seconds"] = seconds.into();
        stage.rpc("auth.agent", params).answer()
    };
    lasting(86_400).result();
    lasting(86_401).fails(413, "too_large");

    let login = Attested::log_in(&stage, &agent);
    login.call(&stage, &call("auth.logout", json!({}))).result();
    login.call(&stage, &fetch).fails(401, "token_revoked");
    let login = Attested::log_in(&stage, &agent);
    stage.owner.ok("agent.suspend", json!({"name": "ci"}));
    stage.owner.ok("agent.release", json!({"name": "ci"}));
    login.call(&stage, &fetch).fails(401, "token_revoked");
    let login = Attested::log_in(&stage, &agent);
    stage.owner.ok("sys.seal", json!({}));
    stage.vault.unseal();
    login.call(&stage, &fetch).fails(401, "token_revoked");
}

#[test]
fn a_namespace_can_require_it_and_its_allowlist_judges_the_claim() {
    let (mut stage, agent, fetch) = granted();
    let asked = json!({"project": "app", "paths": ["a"]});
    let unsigned = text(
        &stage.rpc("auth.agent", agent.login_params(&stage.vault)).answer().result()["bearer"]["token"],
    );
    let project = text(&stage.with(&unsigned, "project.discover", asked.clone()).result()["token"]);
    let login = Attested::log_in(&stage, &agent);
    stage.with(&project, "secret.fetch", asked.clone()).result();

    stage.vault.log_in();
    stage.vault.bursar("namespace configure --require-attestation true").ok();
    for token in [&unsigned, &project] {
        stage.with(token, "secret.fetch", asked.clone()).fails(403, "attestation_required");
    }
    stage
        .rpc("auth.agent", agent.login_params(&stage.vault))
        .answer()
        .fails(403, "attestation_required");
    login.call(&stage, &fetch).result();
    agent.login(&stage.vault).fetch(&["a"]);

    stage.vault.bursar("namespace configure --require-attestation false").ok();
    stage.owner.ok("binary.add", json!({"sha256": "cd".repeat(32)}));
    stage.with(&unsigned, "secret.fetch", asked).fails(403, "attestation_required");
    login.call(&stage, &fetch).fails(403, "binary_not_allowed");
    stage.vault.bursar("binary connections --recent").ok().prints(&format!("claimed:{PROGRAM}"));
    stage.owner.ok("binary.add", json!({"sha256": PROGRAM}));
    login.call(&stage, &fetch).result();
}
