//! Enforces retention by deleting the oldest rows in batches, each verified just beforehand.

use std::{sync::Arc, time::Duration};

use bursar_engine::CALLER_SPAN;
use bursar_model::Action;
use bursar_shared::{Result, time::Time};
use bursar_store::audit::index;

use super::verify::{self, Verification};
use crate::state::{Call, Engine};

/// How many rows or callers one commit deletes. Queued calls run between the commits.
const BATCH_ROWS: u64 = 1_000;
const DAY: Duration = Duration::from_hours(24);

/// Holds the start time of the last pass that finished.
#[derive(Default)]
pub struct PruneSchedule(Option<Time>);

impl PruneSchedule {
    /// A pass that is interrupted by a seal or a storage fault remains due.
    pub async fn prune_if_due(&mut self, engine: &Arc<Engine>) -> Result<()> {
        let (Some(retention), now) =
            (engine.services.config().audit.retention, engine.env.trusted_time())
        else {
            return Ok(());
        };
        let waiting = self.0.is_some_and(|last| (last..last + DAY).contains(&now));
        if waiting || !engine.state().chain.is_open() {
            return Ok(());
        }
        while engine
            .write_internal(Action::AuditPrune, move |call| step(call, now - retention))
            .await?
        {}
        drop_unused_callers(engine).await?;
        self.0 = Some(now);
        Ok(())
    }
}

/// Returns whether there may be more to prune.
fn step(call: &mut Call, cutoff: Time) -> Result<bool> {
    let tail = call.state.chain.tail();
    // A damaged row is evidence, so it is kept, along with every row after it.
    let last = tail.broken_at.map_or(tail.head.seq, |seq| seq.saturating_sub(1).min(tail.head.seq));
    let most = last.saturating_sub(tail.base.seq).min(BATCH_ROWS);
    let mut verification = Verification::from(tail.base);
    let has_more = verification.advance_until(&call.db, most, cutoff)?;
    if let Some(fault) = &verification.fault {
        verify::raise(call, fault)?;
    }
    if verification.good_rows == 0 {
        return Ok(false);
    }
    let (after, through) = (tail.base.seq, verification.reached.seq);
    call.db.execute("DELETE FROM audit_log WHERE seq > ? AND seq <= ?", &[&after, &through])?;
    index::prune(&call.db, after, through, call.now)?;
    call.state.chain.tail.base = verification.reached;
    call.state.chain.sign(&call.db, call.now)?;
    call.record();
    call.note("rows", verification.good_rows);
    call.note("through_seq", through);
    Ok(has_more)
}

/// The search runs on a snapshot. Its result stays valid, because a new audit row never refers to a
/// caller from before the chain's base.
async fn drop_unused_callers(engine: &Arc<Engine>) -> Result<()> {
    let sql = "SELECT id FROM audit_callers WHERE id <= ?1
               AND id NOT IN (SELECT caller FROM audit_log WHERE seq <= ?1 + ?2) LIMIT ?3";
    loop {
        let unused: Vec<(i64,)> = engine
            .read_unrecorded(engine.env.origin(Action::AuditPrune), |call| {
                call.db.rows(
                    sql,
                    &[&call.state.chain.tail().base.seq, &CALLER_SPAN, &(20 * BATCH_ROWS)],
                )
            })
            .await?;
        if unused.is_empty() {
            return Ok(());
        }
        for ids in unused.chunks(BATCH_ROWS as usize).map(<[_]>::to_vec) {
            let delete = move |call: &mut Call| {
                ids.iter().try_for_each(|(id,)| {
                    call.db.execute("DELETE FROM audit_callers WHERE id = ?", &[id]).map(drop)
                })
            };
            engine.write_internal(Action::AuditPrune, delete).await?;
        }
    }
}
