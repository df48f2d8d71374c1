//! The operations that the daemon was asked for before a kill, and how each is checked afterwards.

use std::collections::HashMap;

use serde_json::{Value, json};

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
    /// Returns the action of its audit row, and the text that tells that row from others with the
    /// same action.
    fn row(&self) -> (&'static str, String) {
        match self {
            Self::Put { path, version, .. } => ("secret.put", format!("{path}@{version}")),
            Self::Import { paths } => ("secret.import", paths.join(" ")),
            Self::Approve { grant } => ("grant.approve", grant.clone()),
            Self::Revoke { grant } => ("grant.revoke", grant.clone()),
            Self::Release { reason, .. } => ("secret.fetch", reason.clone()),
            Self::Rotate { kek_version } => ("key.rotate", kek_version.to_string()),
            Self::Rekey { generation } => ("rekey.give", generation.to_string()),
        }
    }

    /// Returns `None` for an operation whose only trace is its audit row.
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

/// How many rows there are for each [`Operation::row`].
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
    rows.unwrap().map(Result::unwrap).collect()
}

/// Returns the operations that were done. They must stay done from now on.
pub fn check(vault: &Vault, owner: &mut Connection, attempts: Vec<Attempt>) -> Vec<Operation> {
    let (rows, mut kept) = (audit_rows(vault), Vec::new());
    for Attempt { operation, acknowledged } in attempts {
        let (action, mark) = operation.row();
        let rows = rows.get(&(action.to_owned(), mark)).copied().unwrap_or(0);
        let done = operation.is_done(owner).unwrap_or(acknowledged || rows > 0);
        assert!(done || !acknowledged, "acknowledged, and then lost: {operation:?}");
        assert_eq!(rows, u64::from(done), "the audit rows of {operation:?}");
        kept.extend(done.then_some(operation));
    }
    kept
}
