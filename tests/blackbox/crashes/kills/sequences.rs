//! Sequences of changes to requests, grants, factors, routes, set-ups and secrets' settings.
//!
//! All that a sequence makes bears one new name. Each step lists the facts about that name that hold
//! after it, as `facts` words them.

use serde_json::{Value, json};

use super::{
    facts::LONG,
    operations::{Change, Operation},
    workers::{Work, Worker},
};
use crate::harness::{Agent, Authenticator, PASSWORD, text};

const SECRET: &str = "stored/0000";
/// Nothing is ever sent there.
const UPSTREAM: &str = "http://127.0.0.1:9/";
/// No sequence has more calls.
pub const MOST_CALLS: u64 = 6;

struct Sequence<'a, 'w> {
    worker: &'a mut Worker<'w>,
    name: String,
}

impl<'a, 'w> Sequence<'a, 'w> {
    fn begin(worker: &'a mut Worker<'w>) -> (String, Self) {
        let name = worker.unique();
        (name.clone(), Self { worker, name })
    }

    /// A call that leaves one audit row, which holds the name.
    fn step(
        &mut self,
        method: &'static str,
        params: Value,
        facts: &'static [&str],
    ) -> Option<Value> {
        let name = self.name.clone();
        self.step_with_rows(method, params, (&[method], &name), facts)
    }

    /// A call that leaves one audit row of each of `actions` that holds `word`.
    fn step_with_rows(
        &mut self,
        method: &str,
        params: Value,
        (actions, word): (&[&'static str], &str),
        facts: &'static [&str],
    ) -> Option<Value> {
        let (name, actions, word) = (self.name.clone(), actions.to_vec(), word.to_owned());
        self.worker.attempt(
            Operation::Change(Change { name, actions, word, facts }),
            method,
            params,
        )
    }
}

/// The factors are left out, because hashing their passwords takes most of a processor.
pub fn any(worker: &mut Worker) -> Option<()> {
    let sequences: [Work; 5] = [request, standing_grant, route, set_up, secret_settings];
    worker.rng.choice(sequences)?(worker)
}

pub fn request(worker: &mut Worker) -> Option<()> {
    let (name, mut sequence) = Sequence::begin(worker);
    let agent = Agent::new(&name);
    let key = json!({"name": name, "public_key": agent.public_key()});
    sequence.step("agent.add", key, &["active agent"])?;
    let login = agent.login_params(sequence.worker.vault);
    sequence.worker.call("auth.agent", login)?;

    let wanted = json!({"project": name, "paths": [SECRET], "via": ["host:a.test:443"]});
    let pending = &["active agent", "pending grant", "pending grant"];
    let id = text(&sequence.step("request.create", wanted, pending)?["grant_id"]);
    let (method, row, facts): (_, _, &[_]) = if sequence.worker.rng.bool() {
        ("request.approve", "grant.approve", &["active agent", "approved grant", "approved grant"])
    } else {
        ("request.deny", "grant.deny", &["active agent", "denied grant", "denied grant"])
    };
    sequence.step_with_rows(method, json!({"ids": [id]}), (&[method, row], &id), facts).map(drop)
}

pub fn standing_grant(worker: &mut Worker) -> Option<()> {
    let (name, mut sequence) = Sequence::begin(worker);
    let grant = json!({"agent": "ci", "project": name, "paths": [SECRET]});
    let id = text(&sequence.step("grant.create", grant, &["approved grant"])?["id"]);
    let longer = json!({"id": id, "ttl_seconds": 2 * LONG});
    sequence.step_with_rows(
        "grant.extend",
        longer,
        (&["grant.extend"], &id),
        &["extended grant"],
    )?;
    sequence.step("project.revoke", json!({"project": name}), &["revoked grant"]).map(drop)
}

pub fn factor(worker: &mut Worker) -> Option<()> {
    let (name, mut sequence) = Sequence::begin(worker);
    let account = json!({"name": name, "password": PASSWORD, "role": "auditor"});
    sequence.step("operator.add", account, &["operator"])?;
    sequence.worker.call("auth.login", json!({"name": name, "password": PASSWORD}))?;
    let added = sequence.step(
        "factor.add",
        json!({"kind": "totp", "password": PASSWORD}),
        &["operator"],
    )?;
    let code = Authenticator::of(&text(&added["uri"])).next_code(sequence.worker.vault);
    let proof = json!({"id": added["id"], "code": code});
    let confirmed =
        sequence.step("factor.confirm", proof, &["factor with 10 codes", "operator"])?;
    let recovery = json!({"code": confirmed["recovery_codes"][0]});
    sequence.step("auth.step_up", recovery, &["factor with 9 codes", "operator"])?;
    sequence.step("factor.remove", json!({"id": added["id"]}), &["operator"]).map(drop)
}

pub fn route(worker: &mut Worker) -> Option<()> {
    let (name, mut sequence) = Sequence::begin(worker);
    let route = json!({"name": name, "path": SECRET, "upstream": UPSTREAM});
    sequence.step("route.put", route.clone(), &["route"])?;
    let grant = json!({"agent": "ci", "project": name, "via": format!("route:{name}")});
    sequence.step("grant.create", grant, &["approved grant", "route"])?;
    let changed = json!({"route": route, "options": {"per_minute": 60}});
    sequence.step("route.define", changed, &["revoked grant", "route with budget"])?;
    sequence.step("route.delete", json!({"name": name}), &["revoked grant"]).map(drop)
}

pub fn set_up(worker: &mut Worker) -> Option<()> {
    let (name, mut sequence) = Sequence::begin(worker);
    let mut namespace = json!({
        "max_ttl": "40d",
        "agents": {&name: {"public_key": Agent::new(&name).public_key()}},
        "policies": {"p": {"agent": "*", "deny": ["root/**"]}},
        "routes": {"r": {"secret": "key", "upstream": UPSTREAM}},
        "grants": [{"agent": name, "project": name, "via": "route:r"}],
    });
    let apply = |own: &Value| json!({"setup": {"namespaces": {&name: own}}, "prune": true});
    let rows = ["namespace.create", "agent.add", "policy.put", "route.define", "grant.create"];
    let facts = &["agents", "approved grant", "max_ttl", "namespace", "policies", "routes"];
    sequence.step_with_rows("config.apply", apply(&namespace), (&rows, &name), facts)?;

    (namespace["policies"], namespace["routes"], namespace["grants"]) =
        (json!({}), json!({}), json!([]));
    let rows = ["policy.delete", "route.delete"];
    let facts = &["agents", "max_ttl", "namespace", "revoked grant"];
    sequence.step_with_rows("config.apply", apply(&namespace), (&rows, &name), facts)?;

    let rows = ["namespace.remove", "agent.remove"];
    sequence.step_with_rows(rows[0], json!({"name": name}), (&rows, &name), &[]).map(drop)
}

pub fn secret_settings(worker: &mut Worker) -> Option<()> {
    let (path, mut sequence) = Sequence::begin(worker);
    sequence.step("secret.generate", json!({"path": path}), &["secret"])?;
    let age = json!({"path": path, "seconds": 86_400});
    sequence.step("secret.set_max_age", age, &["maximum age", "secret"])?;
    let shown = json!({"path": path, "sensitive": false});
    sequence.step("secret.set_sensitive", shown, &["maximum age", "not sensitive", "secret"])?;
    sequence.step("secret.delete", json!({"path": path}), &[]).map(drop)
}
