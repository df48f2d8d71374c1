//! The clients that keep the daemon busy. Each goes on until its connection is cut.

use std::sync::atomic::{AtomicU64, Ordering};

use fastrand::Rng;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::{Value, json};

use super::{
    kill_run::secret_paths,
    operations::{Attempt, Operation, value_of},
};
use crate::harness::{Connection, Vault, text};

/// One step of a worker. It returns `None` once the daemon has been killed, and nothing else ends a
/// worker.
pub type Work = fn(&mut Worker) -> Option<()>;

pub struct Worker<'a> {
    pub vault: &'a Vault,
    pub owner: Connection,
    pub agent: Connection,
    /// For an agent or an operator that the worker has added.
    pub newcomer: Connection,
    pub rng: Rng,
    /// No other worker on this vault has had this name.
    pub name: String,
    /// How many calls the worker has begun. The kill is timed by this count.
    pub calls: &'a AtomicU64,
    /// If set, the worker kills this process as soon as this many calls have been answered.
    pub kill_on_reply: Option<(u64, Pid)>,
    pub attempts: Vec<Attempt>,
}

impl Worker<'_> {
    /// Returns the whole reply. The method decides who sends the call.
    fn exchange(&mut self, method: &str, params: Value) -> Option<Value> {
        let connection = match method.split_once('.') {
            Some(("secret", "fetch")) => &mut self.agent,
            Some(("auth" | "factor", _) | ("request", "create")) => &mut self.newcomer,
            _ => &mut self.owner,
        };
        connection.send(method, params);
        let count = self.calls.fetch_add(1, Ordering::SeqCst) + 1;
        let reply = connection.receive();
        if let Some((_, daemon)) =
            self.kill_on_reply.filter(|(trigger_call, _)| *trigger_call == count)
        {
            kill(daemon, Signal::SIGKILL).unwrap();
        }
        reply
    }

    /// Returns the result, or the details of the request that a `request.create` has opened.
    pub fn call(&mut self, method: &str, params: Value) -> Option<Value> {
        let mut reply = self.exchange(method, params)?;
        if method == "request.create" {
            assert_eq!(reply["error"]["data"]["code"], "pending_approval", "{reply}");
            return Some(reply["error"]["data"]["details"].take());
        }
        assert!(reply.get("result").is_some(), "{method}: {reply}");
        Some(reply["result"].take())
    }

    pub fn attempt(&mut self, operation: Operation, method: &str, params: Value) -> Option<Value> {
        let result = self.call(method, params);
        self.attempts.push(Attempt { operation, acknowledged: result.is_some() });
        result
    }

    pub fn unique(&self) -> String {
        format!("{}-{}", self.name, self.calls.load(Ordering::SeqCst))
    }

    fn release(&mut self, project: &str, uses_up: Option<String>, path: &str) -> Option<()> {
        let reason = self.unique();
        let params = json!({"project": project, "paths": [path], "reason": reason});
        let released =
            self.attempt(Operation::Release { reason, uses_up }, "secret.fetch", params)?;
        assert_eq!(released["secrets"][path]["value"], value_of(path, 1, 0));
        Some(())
    }
}

pub fn write(worker: &mut Worker) -> Option<()> {
    let path = worker.unique();
    for version in 1..=worker.rng.u64(1..4) {
        // Some values fill several pages, so that a commit takes several writes.
        let padding = worker.rng.choice([0, 0, 500, 20_000])?;
        let params = json!({"path": path, "value": value_of(&path, version, padding)});
        worker.attempt(
            Operation::Put { path: path.clone(), version, padding },
            "secret.put",
            params,
        )?;
    }
    let paths = ["a", "b", "c"].map(|name| format!("{path}/{name}")).to_vec();
    let values: Vec<_> = paths.iter().map(|path| value_of(path, 1, 0)).collect();
    let params = json!({"paths": paths, "values": values});
    worker.attempt(Operation::Import { paths }, "secret.import", params).map(drop)
}

pub fn approve(worker: &mut Worker) -> Option<()> {
    let (project, once) = (worker.unique(), worker.rng.bool());
    let path = worker.rng.choice(secret_paths())?;
    let pending = worker.exchange("secret.fetch", json!({"project": project, "paths": [path]}))?;
    let grant = text(&pending["error"]["data"]["details"]["grant_id"]);
    let approval = json!({"id": grant, "once": once});
    worker.attempt(Operation::Approve { grant: grant.clone() }, "grant.approve", approval)?;
    worker.release(&project, once.then(|| grant.clone()), &path)?;
    if !once {
        let params = json!({"id": grant});
        worker.attempt(Operation::Revoke { grant }, "grant.revoke", params)?;
    }
    Some(())
}

pub fn fetch(worker: &mut Worker) -> Option<()> {
    let path = secret_paths().nth(worker.rng.usize(..super::kill_run::GRANTED))?;
    worker.release("app", None, &path)
}

pub fn rotate(worker: &mut Worker) -> Option<()> {
    let kek_version = worker.call("sys.status", json!({}))?["kek_version"].as_u64().unwrap() + 1;
    worker.attempt(Operation::Rotate { kek_version }, "key.rotate", json!({})).map(drop)
}
