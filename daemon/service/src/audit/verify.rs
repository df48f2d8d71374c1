//! Verifies the audit chain in batches, so that it needs constant memory and blocks no other call.

use std::{ops::ControlFlow, sync::Arc};

use bursar_engine::Origin;
use bursar_shared::{
    Result,
    api::{AlarmKind, AuditVerify, Outcome, Verdict},
    time::Time,
};
use bursar_store::{
    ChainPosition, Db, Tail,
    audit::{chain::row_mac, index, rows},
};
use subtle::ConstantTimeEq;

use crate::{
    alarms::{self, AlarmTrigger},
    request::{Progress, Request},
    state::{AuditHealth, Call, Engine},
};

handlers! {
    AuditVerify => steps(verify_for_caller);
}

const BATCH_ROWS: u64 = 50_000;
/// How many of the newest rows an unseal verifies before it replies. The rest are verified in the
/// background.
const CHECKED_AT_UNSEAL: u64 = 2_000;

#[derive(Debug, Clone)]
pub struct ChainFault {
    pub seq: u64,
    pub problem: String,
}

/// The progress of a verification.
#[derive(Debug, Clone)]
pub struct Verification {
    pub reached: ChainPosition,
    pub good_rows: u64,
    pub fault: Option<ChainFault>,
    edited_blocks: Vec<i64>,
}

impl Verification {
    pub fn from(reached: ChainPosition) -> Self {
        Self { reached, good_rows: 0, fault: None, edited_blocks: Vec::new() }
    }

    /// Checks up to `most` more rows. Returns whether there may be more to check.
    pub fn advance(&mut self, db: &Db, most: u64) -> Result<bool> {
        self.advance_until(db, most, Time::from_millis(i64::MAX))
    }

    /// As [`Self::advance`], but stops before the first good row that is not older than `cutoff`.
    pub fn advance_until(&mut self, db: &Db, most: u64, cutoff: Time) -> Result<bool> {
        let (keys, before) = (db.keys()?, self.good_rows);
        rows::AuditRowReader::new(db).after(self.reached.seq as i64, most, |row| {
            let seq = self.reached.seq + 1;
            let problem = if row.link.seq != seq {
                "is missing"
            } else if row.link.hash_after(&self.reached.hash) != row.hash {
                "was edited, moved or inserted: its hash does not follow from the row before"
            } else if !bool::from(row_mac(keys, &row.hash).ct_eq(row.mac.unwrap_or_default())) {
                "was not written by this vault: its MAC is wrong"
            } else if row.link.time_millis >= cutoff.millis() {
                return Ok(ControlFlow::Break(()));
            } else {
                (self.reached, self.good_rows) =
                    (ChainPosition { seq, hash: row.hash }, self.good_rows + 1);
                return Ok(ControlFlow::Continue(()));
            };
            self.fail(seq, problem);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(self.fault.is_none() && self.good_rows - before == most)
    }

    /// Records a fault, unless one at an earlier row is already known.
    pub fn fail(&mut self, seq: u64, problem: &str) {
        if self.fault.as_ref().is_none_or(|known| seq < known.seq) {
            self.fault = Some(ChainFault { seq, problem: format!("row {seq} {problem}") });
        }
    }

    /// Checks that no rows are missing from the end or inserted before the start, which the rows'
    /// own hashes cannot show.
    fn check_ends(&mut self, call: &Call, stored: Option<Tail>) -> Result<()> {
        let known = call.state.chain.tail();
        let base = stored.unwrap_or(known).base;
        let next = self.reached.seq + 1;
        if self.fault.is_none() {
            match stored {
                Some(stored) if stored.head.seq >= next || known.head.seq >= next => {
                    self.fail(next, "is missing: the end of the log was cut");
                }
                Some(stored) if stored.head == self.reached => {}
                _ => self.fail(next, "may be missing: the record of the log's end was changed"),
            }
        }
        if let Some((seq,)) =
            call.db.row::<(i64,)>("SELECT min(seq) FROM audit_log WHERE seq <= ?", &[&base.seq])?
        {
            self.fail(seq.max(0).unsigned_abs(), "was inserted before the start of the log");
        }
        if let Some(seq) = known.broken_at {
            self.fail(seq, "and those after it were found cut or changed by an earlier check");
        }
        Ok(())
    }
}

/// Verifies one batch of rows on one snapshot. Returns the progress and, if more rows remain, the
/// total number of rows in the log.
fn verify_batch(
    call: &mut Call,
    verification: Option<Verification>,
) -> Result<(Verification, Option<u64>)> {
    let stored = Tail::read_authentic(&call.db, call.db.keys()?)?;
    let tail = stored.unwrap_or(call.state.chain.tail());
    let mut verification = verification.unwrap_or(Verification::from(tail.base));
    // Pruning may have deleted rows beyond this position since the last batch.
    if verification.reached.seq < tail.base.seq {
        verification.reached = tail.base;
    }
    let from = verification.reached.seq;
    let has_more = verification.advance(&call.db, BATCH_ROWS)?;
    // A fault ends the verification, but the index of the later rows must still be checked.
    let to = if has_more { verification.reached.seq } else { u64::MAX };
    verification.edited_blocks.extend(index::edited(&call.db, from..=to)?);
    if has_more {
        return Ok((verification, Some(tail.head.seq.saturating_sub(tail.base.seq))));
    }
    verification.check_ends(call, stored)?;
    Ok((verification, None))
}

/// Checks the whole chain, records the verdict, and raises an alarm if it is bad.
pub async fn verify(
    engine: &Arc<Engine>,
    origin: Arc<Origin>,
    progress: &mut Progress<'_>,
) -> Result<Verdict> {
    let _permit = engine.services.scanning.acquire().await;
    let mut state = None;
    let verification = loop {
        match engine.read(origin.clone(), |call| verify_batch(call, state)).await? {
            (verification, None) => break verification,
            (verification, Some(total)) => {
                progress.report(verification.good_rows, total).await;
                state = Some(verification);
            }
        }
    };
    engine.write(origin, |call| record_verdict(call, verification)).await.result
}

fn record_verdict(call: &mut Call, verification: Verification) -> Result<Verdict> {
    let Verification { good_rows, fault, edited_blocks, .. } = verification;
    edited_blocks.into_iter().try_for_each(|block| index::discard(&call.db, block, call.now))?;
    let first_bad_seq = fault.as_ref().map(|fault| fault.seq);
    *call.services.audit_health.lock() =
        AuditHealth { verified_at: fault.is_none().then_some(call.now), first_bad_seq };
    call.note("rows", good_rows);
    if let Some(fault) = &fault {
        call.note("first_bad_seq", fault.seq);
        call.entry.outcome = Outcome::Alarm;
        raise(call, fault)?;
    }
    Ok(Verdict {
        ok: fault.is_none(),
        rows: good_rows,
        first_bad_seq,
        problem: fault.map(|fault| fault.problem),
    })
}

/// Verifies the newest rows during an unseal. Damage raises an alarm, and the unseal continues.
pub fn check_newest(call: &mut Call) -> Result<()> {
    let tail = call.state.chain.tail();
    let start = tail.head.seq.saturating_sub(CHECKED_AT_UNSEAL);
    let hash = call.db.row("SELECT hash FROM audit_log WHERE seq = ?", &[&start])?;
    let mut verification = match hash.filter(|_| start > tail.base.seq) {
        Some((hash,)) => Verification::from(ChainPosition { seq: start, hash }),
        None => Verification::from(tail.base),
    };
    verification.advance(&call.db, CHECKED_AT_UNSEAL)?;
    if let Some(seq) = tail.broken_at {
        verification.fail(seq, "and those after it were cut or changed while the vault was sealed");
    }
    verification.fault.map_or(Ok(()), |fault| raise(call, &fault))
}

pub fn raise(call: &mut Call, fault: &ChainFault) -> Result<()> {
    let summary = format!("the audit log was tampered with: {}", fault.problem);
    alarms::raise_once(call, AlarmTrigger::new(AlarmKind::AuditTampered, fault.seq, summary))
}

async fn verify_for_caller(request: &mut Request<'_>) -> Result<Verdict> {
    let AuditVerify { progress } = request.admit().await?;
    verify(request.engine, request.origin.clone(), &mut request.progress(progress)).await
}
