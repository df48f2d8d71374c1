//! Records which secrets each agent has read, so that an alarm can list the ones to rotate.

use bursar_shared::{
    Result,
    api::Exposure,
    names::{Namespace, Subject},
    time::Time,
};
use bursar_store::Db;

use crate::{records::Secret, state::Call};

const MAX_LISTED: u32 = 5_000;

/// Records a read. Writes nothing if the agent has read this version before, as is usual.
pub fn note(call: &Call, agent: &Subject, secret: &Secret) -> Result<()> {
    let Secret { namespace, path, version, updated_at, .. } = secret;
    let sql =
        "SELECT version, written_at FROM exposures WHERE namespace = ? AND agent = ? AND path = ?";
    if call.db.cached_row("exposures", sql, &[namespace, agent, path])?
        == Some((*version, *updated_at))
    {
        return Ok(());
    }
    let sql = "REPLACE INTO exposures VALUES (?, ?, ?, ?, ?, ?)";
    call.db.execute(sql, &[namespace, agent, path, version, updated_at, &call.now]).map(drop)
}

/// Whether the secret no longer has the value that was read before the time `?3`.
const CHANGED: &str =
    "(written_at > ?3 OR coalesce((s.version, s.updated_at) != (e.version, written_at)
    AND (value_since IS NULL OR value_since > written_at), 0))";
/// Leaves out what was first read after that time. An agent that has been released, and has read a
/// replaced secret again, must not put it back on the list.
const READ_BEFORE: &str = "exposures e LEFT JOIN secrets s USING (namespace, path) WHERE namespace = ?1 AND agent = ?2 AND (read_at <= ?3 OR written_at > ?3)";

/// Returns the secrets that the agent had read by `time`, unrotated ones first, and their total number.
pub fn of(
    db: &Db,
    namespace: &Namespace,
    agent: &Subject,
    time: Time,
) -> Result<(Vec<Exposure>, u64)> {
    let sql = format!(
        "SELECT path, e.version, read_at, {CHANGED} AS changed, count(*) OVER () FROM {READ_BEFORE} ORDER BY changed, path LIMIT ?4"
    );
    let rows = db.rows(&sql, &[namespace, agent, &time, &MAX_LISTED])?;
    let total = rows.first().map_or(0, |row: &(_, _, _, _, u64)| row.4);
    let listed = rows.into_iter().map(|(path, version, read_at, changed_since, _)| Exposure {
        path,
        version,
        read_at,
        changed_since,
    });
    Ok((listed.collect(), total))
}

/// Counts those that are unrotated, and can be replaced because they are still stored.
pub fn count_to_rotate(db: &Db, namespace: &Namespace, agent: &Subject, time: Time) -> Result<u64> {
    let sql =
        format!("SELECT count(*) FROM {READ_BEFORE} AND s.version IS NOT NULL AND NOT {CHANGED}");
    Ok(db.row(&sql, &[namespace, agent, &time])?.map_or(0, |(count,)| count))
}
