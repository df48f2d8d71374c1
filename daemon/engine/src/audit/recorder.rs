//! Turns entries into rows, on the writer thread.

use bursar_shared::{
    Result,
    api::Outcome,
    chain::{Hash, Link},
    names::{self, Namespace},
    time::Time,
};
use bursar_store::{Chain, Db};
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{
    entry::AuditEntry,
    flood::FloodControl,
    traffic::{Traffic, TrafficCounts},
};

/// A row of `audit_callers` is reused for at most this many audit rows, so that pruning can tell
/// when it is no longer used.
pub const CALLER_SPAN: u64 = 100_000;

#[derive(Default)]
pub struct Recorder {
    flood: FloodControl,
    callers: HashMap<Hash, u64>,
    /// What the open transaction will add to the traffic figures.
    tallies: Vec<(Option<Namespace>, TrafficCounts)>,
}

impl Recorder {
    /// Counts the entry, and returns it unless it has been folded into a flood's row.
    pub fn admit(&mut self, entry: AuditEntry, now: Time) -> Option<AuditEntry> {
        let refused = matches!(entry.outcome, Outcome::Denied | Outcome::Alarm);
        if entry.uses_secret || refused {
            let tally = TrafficCounts { reads: entry.uses_secret.into(), refusals: refused.into() };
            match self.tallies.last_mut().filter(|(namespace, _)| *namespace == entry.namespace) {
                Some((_, sum)) => *sum = sum.plus(tally),
                None => self.tallies.push((entry.namespace.clone(), tally)),
            }
        }
        self.flood.admit(entry, now)
    }

    /// Counts a call that was answered although its row could not be stored, in a later row.
    pub fn count_later(&mut self, entry: AuditEntry, now: Time) {
        self.flood.fold(entry, now);
    }

    pub fn take_merged(&mut self, due_by: Option<Time>) -> Vec<AuditEntry> {
        self.flood.take(due_by)
    }

    /// Returns the row's seq.
    pub fn append(
        &mut self,
        db: &Db,
        chain: &mut Chain,
        entry: &AuditEntry,
        now: Time,
    ) -> Result<u64> {
        let seq = chain.next_seq();
        let caller = self.caller_id(db, entry, seq, chain.tail().base.seq)?;
        let detail = serde_json::to_string(&entry.detail).ok().filter(|_| !entry.detail.is_empty());
        let link = Link {
            seq,
            time_millis: now.millis(),
            count: entry.count,
            sealed: !chain.is_open(),
            namespace: entry.namespace.as_ref().map_or("", Namespace::as_str),
            actor: &entry.actor,
            action: entry.action.as_str(),
            outcome: entry.outcome.as_str(),
            paths: &names::join(&entry.paths, " "),
            detail: detail.as_deref().unwrap_or_default(),
            reason: entry.reason.as_ref().map_or("", |reason| reason.as_str()),
            request_id: &entry.request_id,
            caller: &entry.context.hash,
        };
        tracing::debug!(seq, actor = link.actor, outcome = link.outcome, "{}", link.action);
        chain.append(db, link, caller)
    }

    fn caller_id(&mut self, db: &Db, entry: &AuditEntry, seq: u64, base: u64) -> Result<u64> {
        let context = &entry.context;
        // Do not reuse a caller row from before the chain's base, since it may be pruned at any
        // moment.
        let usable = |id: &&u64| **id > base && seq.saturating_sub(**id) < CALLER_SPAN;
        if let Some(id) = self.callers.get(&context.hash).filter(usable) {
            return Ok(*id);
        }
        if self.callers.len() >= 16_384 {
            self.callers.clear();
        }
        db.execute(
            "REPLACE INTO audit_callers VALUES (?, ?, ?)",
            &[&seq, &context.observed, &context.claimed],
        )?;
        self.callers.insert(context.hash, seq);
        Ok(seq)
    }

    pub fn committed(&mut self, traffic: &Mutex<Traffic>, now: Time) {
        self.flood.committed();
        let mut traffic = traffic.lock();
        self.tallies.drain(..).for_each(|(namespace, tally)| traffic.add(namespace, now, tally));
    }

    pub fn rolled_back(&mut self) {
        self.flood.rolled_back();
        self.callers.clear();
        self.tallies.clear();
    }
}
