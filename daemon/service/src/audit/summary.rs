//! Reports the last hour's reads and refusals, and the state of the chain.

use std::{collections::HashMap, ops::ControlFlow};

use bursar_engine::TrafficCounts;
use bursar_shared::{
    Result,
    api::{Activity, AuditSummary},
    scope::Scope,
    time::Time,
};
use bursar_store::BLOCK_ROWS;

use crate::state::Call;

handlers! {
    AuditSummary => read(summary);
}

/// Each row's namespace, time, reads and refusals. A row that records the use of a secret names the
/// version that was used. The index gives the first block that can hold a row of the last hour.
const COUNTS_BY_ROW: &str = "
    SELECT namespace, time,
        count * (outcome = 'ok' AND instr(detail, '\"version\"') > 0
            AND action IN ('secret.fetch', 'secret.reveal', 'route.use', 'ssh.sign', 'task.run')),
        count * (outcome IN ('denied', 'alarm'))
    FROM audit_log
    WHERE seq >= (SELECT coalesce(max(block) + 1, 0) FROM audit_blocks WHERE latest < ?1) * ?3
        AND seq < ?2 AND time >= ?1";

fn summary(call: &mut Call, _: AuditSummary) -> Result<Activity> {
    let visible = call.visible_namespaces(Scope::AuditRead, false)?;
    count_rows_from_before_the_start(call)?;
    let hour = call.env.traffic.lock().last_hour(&visible, call.now);
    let (health, tail) = (*call.services.audit_health.lock(), call.state.chain.tail());
    Ok(Activity {
        reads: hour.iter().map(|tally| tally.reads).collect(),
        refusals: hour.iter().map(|tally| tally.refusals).collect(),
        last_seq: tail.head.seq,
        first_bad_seq: health.first_bad_seq.or(tail.broken_at),
        verified_at: health.verified_at,
    })
}

/// This happens once, and only when someone asks, so that a busy last hour does not delay the start.
fn count_rows_from_before_the_start(call: &Call) -> Result<()> {
    let Some(below) = call.env.traffic.lock().uncounted_below else { return Ok(()) };
    let since = Time::from_millis(call.now.millis().saturating_sub(3_600_000));
    // The rows are added up here, because GROUP BY would first sort all of them in memory.
    let mut minutes = HashMap::<(String, i64), TrafficCounts>::new();
    call.db.scan(COUNTS_BY_ROW, &[&since, &below, &BLOCK_ROWS], |row| {
        if let Ok((namespace, millis, reads, refusals)) = <(_, i64, _, _)>::try_from(row) {
            let sum = minutes.entry((namespace, millis / 60_000)).or_default();
            *sum = sum.plus(TrafficCounts { reads, refusals });
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let mut traffic = call.env.traffic.lock();
    if traffic.uncounted_below.take().is_some() {
        for ((namespace, minute), sum) in minutes {
            traffic.add_to_minute(namespace.parse().ok(), Time::from_seconds(minute * 60), sum);
        }
    }
    Ok(())
}
