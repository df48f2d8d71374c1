//! Signing checkpoints, and holding the log against those that were kept outside the vault.

use bursar_shared::{
    Error, Result,
    api::{AuditCheckpoint, AuditCompare, AuditPublicKey, Comparison, Outcome, SigningKey},
    chain::Hash,
    checkpoint::{Checkpoint, HexHash},
    limits,
    time::Time,
};

use super::{
    chain::Tail,
    verify::{self, Fault},
};
use crate::{
    crypto::Keyring,
    engine::Call,
    store::{Db, Json},
};

/// Only the newest is stored: it vouches for every row that an older one did.
pub(super) fn sign(db: &Db, keys: &Keyring, tail: Tail, time: Time) -> Result<Checkpoint> {
    let key = keys.checkpoint_key();
    let unsigned = Checkpoint {
        time,
        seq: tail.head.seq,
        hash: HexHash(tail.head.hash),
        base_seq: tail.base.seq,
        base_hash: HexHash(tail.base.hash),
        broken_at: tail.broken_at,
        signer: key.public(),
        signature: String::new(),
    };
    let stored = Json(unsigned.signed(&key));
    db.execute("REPLACE INTO audit_checkpoint VALUES (1, ?)", &[&stored])?;
    Ok(stored.0)
}

/// `None` if there is none, or it is not the vault's.
pub(super) fn stored(db: &Db, keys: &Keyring) -> Result<Option<Checkpoint>> {
    let row: Option<(Json<Checkpoint>,)> =
        db.row("SELECT checkpoint FROM audit_checkpoint", &[])?;
    let key = keys.checkpoint_key().public();
    Ok(row.map(|(Json(found),)| found).filter(|found| found.check(&key).is_ok()))
}

/// It writes no audit row, which would itself call for the next checkpoint.
pub fn sign_if_due(call: &mut Call) -> Result<()> {
    let (chain, interval) = (&mut call.memory.chain, call.env.config.audit.checkpoint_every);
    let due = chain.checkpoint().is_none_or(|last| {
        // One that lies in the future means that the clock was set back.
        let waited = call.now < last.time || call.now.since(last.time) >= interval;
        waited && last.seq != chain.tail().head.seq
    });
    if due {
        chain.sign(&call.db, call.now)?;
    }
    Ok(())
}

pub fn sign_now(call: &mut Call, _: AuditCheckpoint) -> Result<Checkpoint> {
    let checkpoint = call.memory.chain.sign(&call.db, call.now)?;
    call.note("seq", checkpoint.seq);
    Ok(checkpoint)
}

pub fn public_key(call: &mut Call, _: AuditPublicKey) -> Result<SigningKey> {
    Ok(SigningKey { public_key: call.db.keys()?.checkpoint_key().public() })
}

/// The slow half of `audit.compare`, off the writer. Only the vault's own signature can raise an alarm.
pub fn authenticate(call: &mut Call, params: AuditCompare) -> Result<Vec<Checkpoint>> {
    let most = limits::PAGE_ITEMS as usize;
    if params.checkpoints.len() > most {
        return Err(Error::too_large("`checkpoints`", most, "checkpoints")
            .hint("split them over several calls"));
    }
    let key = call.db.keys()?.checkpoint_key().public();
    params.checkpoints.iter().try_for_each(|checkpoint| checkpoint.check(&key))?;
    Ok(params.checkpoints)
}

/// Takes checkpoints whose signatures have been checked.
pub fn compare(call: &mut Call, mut anchored: Vec<Checkpoint>) -> Result<Comparison> {
    let tail = call.memory.chain.tail();
    let mut found = Comparison { ok: true, ..Comparison::default() };
    anchored.sort_by_key(|checkpoint| checkpoint.seq);
    for checkpoint in anchored {
        let seq = checkpoint.seq;
        if seq < tail.base.seq {
            found.pruned += 1;
            continue;
        }
        let row: Option<(Hash,)> = match seq == tail.base.seq {
            true => Some((tail.base.hash,)),
            false => call.db.row("SELECT hash FROM audit_log WHERE seq = ?", &[&seq])?,
        };
        if row != Some((checkpoint.hash.0,)) {
            let fault = Fault { seq, problem: checkpoint.contradiction(tail.head.seq) };
            call.note("first_bad_seq", seq);
            call.entry.outcome = Outcome::Alarm;
            verify::raise(call, &fault)?;
            (found.ok, found.first_bad_seq, found.problem) =
                (false, Some(seq), Some(fault.problem));
            break;
        }
        found.matched += 1;
    }
    call.note("matched", found.matched);
    Ok(found)
}
