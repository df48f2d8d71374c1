//! Reads stored rows back exactly as they are, whatever may have been done to them.

use std::{collections::HashMap, ops::ControlFlow};

use bursar_shared::{
    Result,
    chain::{self, Hash, Link},
};
use rusqlite::Row;

use crate::db::Db;

pub const COLUMNS: &str = "seq, time, count, sealed, namespace, actor, action, outcome, paths, detail, reason, request_id, caller, hash, mac";

pub struct StoredRow<'a> {
    pub link: Link<'a>,
    pub caller: &'a StoredCaller,
    pub hash: Hash,
    pub mac: Option<&'a [u8]>,
}

#[derive(Default)]
pub struct StoredCaller {
    pub observed: String,
    pub claimed: String,
    hash: Hash,
}

/// Caches the callers that it has read, since consecutive rows often share them.
pub struct AuditRowReader<'a, 'db> {
    db: &'a Db<'db>,
    callers: HashMap<i64, StoredCaller>,
}

impl<'a, 'db> AuditRowReader<'a, 'db> {
    pub fn new(db: &'a Db<'db>) -> Self {
        Self { db, callers: HashMap::new() }
    }

    /// Visits up to `most` rows after `seq`, oldest first.
    pub fn after(
        &mut self,
        seq: i64,
        most: u64,
        mut visit: impl FnMut(StoredRow<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let sql = format!("SELECT {COLUMNS} FROM audit_log WHERE seq > ? ORDER BY seq LIMIT ?");
        self.db.scan(&sql, &[&seq, &most], |row| visit(self.decode(row)?))
    }

    /// A cell of the wrong type reads as a value that the daemon never writes, so its hash fails.
    pub fn decode<'r>(&'r mut self, row: &'r Row<'_>) -> Result<StoredRow<'r>> {
        let cell = |index: usize| row.get_ref(index).unwrap_or(rusqlite::types::ValueRef::Null);
        let number = |index| cell(index).as_i64().unwrap_or(-1);
        let text = |index| cell(index).as_str().unwrap_or("\u{fffd}");
        let caller = self.caller(number(12))?;
        let link = Link {
            seq: number(0).try_into().unwrap_or(0),
            time_millis: number(1),
            count: number(2).try_into().ok().filter(|_| matches!(number(3), 0 | 1)).unwrap_or(0),
            sealed: number(3) == 1,
            namespace: text(4),
            actor: text(5),
            action: text(6),
            outcome: text(7),
            paths: text(8),
            detail: text(9),
            reason: text(10),
            request_id: text(11),
            caller: &caller.hash,
        };
        let hash =
            cell(13).as_blob().ok().and_then(|hash| hash.try_into().ok()).unwrap_or_default();
        Ok(StoredRow { link, caller, hash, mac: cell(14).as_blob().ok() })
    }

    fn caller(&mut self, id: i64) -> Result<&StoredCaller> {
        if !self.callers.contains_key(&id) {
            if self.callers.len() >= 1_024 {
                self.callers.clear();
            }
            let (observed, claimed): (String, String) = self
                .db
                .row("SELECT observed, claimed FROM audit_callers WHERE id = ?", &[&id])?
                .unwrap_or_default();
            self.callers.insert(
                id,
                StoredCaller { hash: chain::caller_hash(&observed, &claimed), observed, claimed },
            );
        }
        Ok(self.callers.entry(id).or_default())
    }
}
