//! Reports the last hour's reads and refusals, and the state of the chain.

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

/// A row that records the use of a secret names the version that was used. The index gives the
/// first block that can hold a row of the last hour.
const COUNTS_BY_MINUTE: &str = "
    SELECT namespace, min(time),
        coalesce(sum(count) FILTER (WHERE outcome = 'ok' AND instr(detail, '\"version\"')
            AND action IN ('secret.fetch', 'secret.reveal', 'route.use', 'ssh.sign', 'task.run')), 0),
        coalesce(sum(count) FILTER (WHERE outcome IN ('denied', 'alarm')), 0)
    FROM audit_log
    WHERE seq >= (SELECT coalesce(max(block) + 1, 0) FROM audit_blocks WHERE latest < ?1) * ?3
        AND seq < ?2 AND time >= ?1
    GROUP BY namespace, time / 60000";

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
    let minutes: Vec<(String, Time, u64, u64)> =
        call.db.rows(COUNTS_BY_MINUTE, &[&since, &below, &BLOCK_ROWS])?;
    let mut traffic = call.env.traffic.lock();
    if traffic.uncounted_below.take().is_some() {
        for (namespace, time, reads, refusals) in minutes {
            traffic.add_to_minute(namespace.parse().ok(), time, TrafficCounts { reads, refusals });
        }
    }
    Ok(())
}
