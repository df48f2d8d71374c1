//! Signs checkpoints, and compares the log with checkpoints that were kept outside the vault.

use bursar_shared::{
    Error, Result,
    api::{AuditCheckpoint, AuditCompare, AuditPublicKey, Comparison, Outcome, SigningKey},
    chain::Hash,
    checkpoint::Checkpoint,
    limits,
};

use super::verify::{self, ChainFault};
use crate::state::Call;

handlers! {
    AuditPublicKey => read(public_key);
    AuditCheckpoint => write(sign_now);
    AuditCompare => staged(authenticate, compare);
}

/// Writes no audit row, because that row would make another checkpoint due.
pub fn sign_if_due(call: &mut Call) -> Result<()> {
    let (chain, interval) = (&mut call.state.chain, call.services.config().audit.checkpoint_every);
    let due = chain.checkpoint().is_none_or(|last| {
        // A checkpoint dated in the future means that the clock was set back.
        let waited = call.now < last.time || call.now.since(last.time) >= interval;
        waited && last.seq != chain.tail().head.seq
    });
    if due {
        chain.sign(&call.db, call.now)?;
    }
    Ok(())
}

fn sign_now(call: &mut Call, _: AuditCheckpoint) -> Result<Checkpoint> {
    let checkpoint = call.state.chain.sign(&call.db, call.now)?;
    call.note("seq", checkpoint.seq);
    Ok(checkpoint)
}

fn public_key(call: &mut Call, _: AuditPublicKey) -> Result<SigningKey> {
    Ok(SigningKey { public_key: call.db.keys()?.checkpoint_key().public() })
}

/// The slow half of `audit.compare`, which runs off the writer. It checks the signatures, so that a
/// forged checkpoint cannot raise an alarm.
fn authenticate(call: &mut Call, params: AuditCompare) -> Result<Vec<Checkpoint>> {
    let most = limits::PAGE_ITEMS as usize;
    if params.checkpoints.len() > most {
        return Err(Error::too_large("`checkpoints`", most, "checkpoints")
            .hint("split them over several calls"));
    }
    let key = call.db.keys()?.checkpoint_key().public();
    params.checkpoints.iter().try_for_each(|checkpoint| checkpoint.check(&key))?;
    Ok(params.checkpoints)
}

/// The caller must already have checked the signatures of `anchored`.
pub fn compare(call: &mut Call, mut anchored: Vec<Checkpoint>) -> Result<Comparison> {
    let tail = call.state.chain.tail();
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
            let fault = ChainFault { seq, problem: checkpoint.contradiction(tail.head.seq) };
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
