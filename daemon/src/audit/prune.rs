//! Retention: drops the oldest rows a step at a time, and only rows that have just been verified.

use std::{sync::Arc, time::Duration};

use bursar_shared::{Result, time::Time};

use super::{
    index,
    recorder::CALLER_SPAN,
    verify::{self, Walk},
};
use crate::engine::{Call, Engine};

/// Rows, or callers, to a commit. Calls that queue meanwhile go in between.
const STEP: u64 = 1_000;
const DAY: Duration = Duration::from_hours(24);

/// When the last pass began, if it finished.
#[derive(Default)]
pub struct Schedule(Option<Time>);

impl Schedule {
    /// A pass that a seal or a storage fault cuts short is still due.
    pub async fn prune_if_due(&mut self, engine: &Arc<Engine>) -> Result<()> {
        let (Some(retention), now) =
            (engine.env.config.audit.retention, engine.env.believed_time())
        else {
            return Ok(());
        };
        let waiting = self.0.is_some_and(|last| (last..last + DAY).contains(&now));
        if waiting || !engine.memory().chain.is_open() {
            return Ok(());
        }
        while engine.chore("audit.prune", move |call| step(call, now - retention)).await? {}
        drop_unused_callers(engine).await?;
        self.0 = Some(now);
        Ok(())
    }
}

/// Returns whether there may be more to prune.
fn step(call: &mut Call, cutoff: Time) -> Result<bool> {
    let tail = call.memory.chain.tail();
    // Damage is evidence. It stays, and so does every row after it.
    let last = tail.broken_at.map_or(tail.head.seq, |seq| seq.saturating_sub(1).min(tail.head.seq));
    let most = last.saturating_sub(tail.base.seq).min(STEP);
    let mut walk = Walk::from(tail.base);
    let goes_on = walk.advance_until(&call.db, most, cutoff)?;
    if let Some(fault) = &walk.fault {
        verify::raise(call, fault)?;
    }
    if walk.good_rows == 0 {
        return Ok(false);
    }
    let (after, through) = (tail.base.seq, walk.reached.seq);
    call.db.execute("DELETE FROM audit_log WHERE seq > ? AND seq <= ?", &[&after, &through])?;
    index::prune(&call.db, after, through, call.now)?;
    call.memory.chain.tail.base = walk.reached;
    call.memory.chain.sign(&call.db, call.now)?;
    call.record();
    call.note("rows", walk.good_rows);
    call.note("through_seq", through);
    Ok(goes_on)
}

/// The search runs on a snapshot. Its answer stays true, since no new row takes a caller from
/// before the base.
async fn drop_unused_callers(engine: &Arc<Engine>) -> Result<()> {
    let sql = "SELECT id FROM audit_callers WHERE id <= ?1
               AND id NOT IN (SELECT caller FROM audit_log WHERE seq <= ?1 + ?2) LIMIT ?3";
    loop {
        let unused: Vec<(i64,)> = engine
            .peek(engine.env.origin("audit.prune"), |call| {
                call.db.rows(sql, &[&call.memory.chain.tail().base.seq, &CALLER_SPAN, &(20 * STEP)])
            })
            .await?;
        if unused.is_empty() {
            return Ok(());
        }
        for ids in unused.chunks(STEP as usize).map(<[_]>::to_vec) {
            let delete = move |call: &mut Call| {
                ids.iter().try_for_each(|(id,)| {
                    call.db.execute("DELETE FROM audit_callers WHERE id = ?", &[id]).map(drop)
                })
            };
            engine.chore("audit.prune", delete).await?;
        }
    }
}
