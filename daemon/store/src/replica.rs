//! Checks a database that came from a replica, as far as that can be done without the keys.

use std::{ops::ControlFlow, path::Path};

use bursar_keys::VaultId;
use bursar_shared::{Code, Result, time::Time};

use crate::{
    audit::{
        rows::AuditRowReader,
        tail::{ChainPosition, Tail},
    },
    db::{Db, unavailable},
    header::Header,
    open,
};

pub struct ReplicaCheck {
    pub vault_id: VaultId,
    /// How many audit rows follow from one another, counted from the oldest.
    pub good_rows: u64,
    pub first_bad_seq: Option<u64>,
    /// The seq and time of the newest audit row.
    pub newest: (u64, Time),
}

/// The rows' MACs need the audit key, so the next unseal checks those.
pub fn check(path: &Path) -> Result<ReplicaCheck> {
    // The file is migrated here, so that one from a newer release is refused before it is installed.
    let connection = open::open_writer(path)?;
    let db = Db::new(&connection, None);
    db.check_integrity()?;
    let header = Header::load(&db)?.ok_or_else(|| {
        Code::Uninitialized
            .error("the replica holds no vault")
            .hint("check that Litestream's config names the primary's replica")
    })?;
    let tail = Tail::read(&db)?.map(|(tail, _)| tail);
    let (good_rows, first_bad_seq) = follow_chain(&db, tail)?;
    let newest = db.row("SELECT seq, time FROM audit_log ORDER BY seq DESC LIMIT 1", &[])?;
    drop(db);
    // Closing moves the write-ahead log into the file, which can then be renamed alone.
    connection.close().map_err(|(_, cause)| unavailable(cause))?;
    let newest = newest.unwrap_or_default();
    Ok(ReplicaCheck { vault_id: header.vault_id(), good_rows, first_bad_seq, newest })
}

fn follow_chain(db: &Db, tail: Option<Tail>) -> Result<(u64, Option<u64>)> {
    let Some(Tail { base, head, .. }) = tail else { return Ok((0, Some(1))) };
    let (mut reached, mut is_broken) = (base, false);
    AuditRowReader::new(db).after(base.seq.cast_signed(), u64::MAX, |row| {
        let next = ChainPosition { seq: reached.seq + 1, hash: row.link.hash_after(&reached.hash) };
        is_broken = (row.link.seq, row.hash) != (next.seq, next.hash)
            || (next.seq == head.seq && next != head);
        if is_broken {
            return Ok(ControlFlow::Break(()));
        }
        reached = next;
        Ok(ControlFlow::Continue(()))
    })?;
    let is_cut = reached.seq < head.seq;
    Ok((reached.seq - base.seq, (is_broken || is_cut).then_some(reached.seq + 1)))
}
