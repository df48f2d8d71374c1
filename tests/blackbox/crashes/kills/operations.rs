//! The operations that the daemon was asked for before a kill, and how each is checked afterwards.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::facts;
use crate::harness::{Connection, Vault};

#[derive(Debug, Clone)]
pub enum Operation {
    Put {
        path: String,
        version: u64,
        padding: usize,
    },
    Import {
        paths: Vec<String>,
    },
    Approve {
        grant: String,
    },
    Revoke {
        grant: String,
    },
    /// `reason` is unique, so it identifies the audit row. A grant for one use must be spent
    /// together with the release.
    Release {
        reason: String,
        uses_up: Option<String>,
    },
    Rotate {
        kek_version: u64,
    },
    Rekey {
        generation: u64,
    },
    Change(Change),
}

/// One step of a sequence. A later step may undo it, so the facts that must hold are those of the
/// last step whose audit rows are there.
#[derive(Debug, Clone)]
pub struct Change {
    /// What all that the sequence makes is called.
    pub name: String,
    /// The step leaves one audit row of each action that holds `word`.
    pub actions: Vec<&'static str>,
    pub word: String,
    pub facts: &'static [&'static str],
}

/// An operation that was not acknowledged may be done or not done, but never partly done.
#[derive(Debug)]
pub struct Attempt {
    pub operation: Operation,
    pub acknowledged: bool,
}

pub fn value_of(path: &str, version: u64, padding: usize) -> String {
    format!("{path}@{version}{}", ".".repeat(padding))
}

impl Operation {
    /// Returns the actions of its audit rows, and the text that tells those rows from others with
    /// the same action.
    fn rows(&self) -> (&[&str], String) {
        match self {
            Self::Put { path, version, .. } => (&["secret.put"], format!("{path}@{version}")),
            Self::Import { paths } => (&["secret.import"], paths.join(" ")),
            Self::Approve { grant } => (&["grant.approve"], grant.clone()),
            Self::Revoke { grant } => (&["grant.revoke"], grant.clone()),
            Self::Release { reason, .. } => (&["secret.fetch"], reason.clone()),
            Self::Rotate { kek_version } => (&["key.rotate"], kek_version.to_string()),
            Self::Rekey { generation } => (&["rekey.give"], generation.to_string()),
            Self::Change(Change { actions, word, .. }) => (actions, format!("word {word}")),
        }
    }

    /// Returns `None` for an operation that is judged by its audit rows.
    fn is_done(&self, owner: &mut Connection) -> Option<bool> {
        let mut ask = |method, params| owner.ok(method, params);
        Some(match self {
            Self::Put { path, version, padding } => is_stored(owner, path, *version, *padding),
            Self::Import { paths } => {
                let stored = paths.iter().filter(|path| is_stored(owner, path, 1, 0)).count();
                assert!(stored == 0 || stored == paths.len(), "done in part: {self:?}");
                stored > 0
            }
            Self::Approve { grant } => {
                status_of(&ask("grant.get", json!({"id": grant}))) != "pending"
            }
            Self::Revoke { grant } => {
                status_of(&ask("grant.get", json!({"id": grant}))) == "revoked"
            }
            Self::Release { uses_up, .. } => {
                status_of(&ask("grant.get", json!({"id": uses_up.as_ref()?}))) == "expired"
            }
            Self::Rotate { kek_version } => {
                ask("sys.status", json!({}))["kek_version"].as_u64().unwrap() >= *kek_version
            }
            Self::Rekey { generation } => {
                ask("sys.status", json!({}))["generation"].as_u64().unwrap() >= *generation
            }
            Self::Change(_) => return None,
        })
    }
}

fn status_of(grant: &Value) -> &str {
    grant["status"].as_str().unwrap()
}

fn is_stored(owner: &mut Connection, path: &str, version: u64, padding: usize) -> bool {
    match owner.call("secret.reveal", json!({"path": path, "version": version})) {
        Ok(found) => assert_eq!(found["value"], value_of(path, version, padding)),
        Err(refusal) if refusal.code == "not_found" => return false,
        Err(refusal) => panic!("{path} cannot be read: {}", refusal.whole),
    }
    true
}

/// How many rows there are for each action and text of [`Operation::rows`].
fn audit_rows(vault: &Vault) -> HashMap<(String, String), u64> {
    let sql = "SELECT action, CASE action
                   WHEN 'secret.put' THEN paths || '@' || (detail ->> 'version')
                   WHEN 'secret.import' THEN paths
                   WHEN 'secret.fetch' THEN reason
                   WHEN 'key.rotate' THEN detail ->> 'kek_version'
                   WHEN 'rekey.give' THEN detail ->> 'generation'
                   ELSE nullif(detail, '') ->> 'grant' END AS mark, count(*)
               FROM audit_log WHERE outcome = 'ok' AND mark NOT NULL GROUP BY 1, 2";
    let database = vault.database();
    let mut statement = database.prepare(sql).unwrap();
    let rows = statement.query_map([], |row| Ok(((row.get(0)?, row.get(1)?), row.get(2)?)));
    let mut counts: HashMap<_, _> = rows.unwrap().map(Result::unwrap).collect();

    let sql = "SELECT action, concat_ws(' ', namespace, actor, paths, detail) FROM audit_log
               WHERE outcome IN ('ok', 'pending') AND action != 'secret.fetch'";
    let mut statement = database.prepare(sql).unwrap();
    for row in statement.query_map([], |row| <(String, String)>::try_from(row)).unwrap() {
        let (action, text) = row.unwrap();
        let words = text.split(|one: char| !one.is_alphanumeric() && !"-_".contains(one));
        for word in HashSet::<_>::from_iter(words) {
            *counts.entry((action.clone(), format!("word {word}"))).or_default() += 1;
        }
    }
    counts
}

/// Returns the operations that were done. They must stay done from now on.
pub fn check(vault: &Vault, owner: &mut Connection, attempts: Vec<Attempt>) -> Vec<Operation> {
    let (counts, mut kept, mut expected) = (audit_rows(vault), Vec::new(), HashMap::new());
    for Attempt { operation, acknowledged } in &attempts {
        let (actions, mark) = operation.rows();
        let count = |action: &&str| counts.get(&(action.to_string(), mark.clone())).copied();
        let rows: Vec<_> = actions.iter().map(|action| count(action).unwrap_or(0)).collect();
        let is_recorded = rows.iter().any(|count| *count > 0);
        assert!(is_recorded || !acknowledged, "acknowledged, and then lost: {operation:?}");
        let done = operation.is_done(owner).unwrap_or(is_recorded);
        assert_eq!(rows, vec![u64::from(done); rows.len()], "the audit rows of {operation:?}");
        if let Operation::Change(Change { name, facts, .. }) = operation {
            let so_far = expected.entry(name.as_str()).or_insert(&[][..]);
            *so_far = if done { facts } else { so_far };
        }
        kept.extend(done.then(|| operation.clone()));
    }
    if !expected.is_empty() {
        for (name, found) in facts::read(vault, owner, &Vec::from_iter(expected.keys().copied())) {
            assert_eq!(found, expected[name.as_str()], "{name} is not as its audit rows say");
        }
    }
    kept
}
