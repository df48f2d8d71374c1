//! Records which secrets each agent has read, so that an alarm can list the ones to rotate.

use bursar_shared::{
    Result,
    api::Exposure,
    names::{Namespace, Subject},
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

/// Returns the secrets that the agent has read, unrotated ones first, and their total number.
pub fn of(db: &Db, namespace: &Namespace, agent: &Subject) -> Result<(Vec<Exposure>, u64)> {
    let rows = db.rows(
        "SELECT path, e.version, read_at, coalesce((s.version, s.updated_at) != (e.version, written_at), 0) AS changed,
                count(*) OVER ()
         FROM exposures e LEFT JOIN secrets s USING (namespace, path)
         WHERE namespace = ? AND agent = ? ORDER BY changed, path LIMIT ?",
        &[namespace, agent, &MAX_LISTED],
    )?;
    let total = rows.first().map_or(0, |row: &(_, _, _, _, u64)| row.4);
    let listed = rows.into_iter().map(|(path, version, read_at, changed_since, _)| Exposure {
        path,
        version,
        read_at,
        changed_since,
    });
    Ok((listed.collect(), total))
}
