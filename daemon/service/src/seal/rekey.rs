//! Replaces the shares in four steps: an owner starts a rekey, a quorum of the current shares
//! consents, the new shares are dealt, and a quorum of them is presented as proof.
//!
//! The vault's keys change in one commit, with the last share of the proof. Until then the new
//! shares open nothing and the old ones work, whatever is lost or crashes on the way.

use std::sync::Arc;

use bursar_engine::Application;
use bursar_keys::{
    LockedKey, Passphrase, RootKey, Share, ShareRefusal, ShareSet, UnsealKey, VaultId, random,
};
use bursar_model::{Action, Rekey};
use bursar_shared::{
    Code, Error, Result,
    api::{
        Holder, RekeyCancel, RekeyDeal, RekeyGive, RekeyInfo, RekeyPhase, RekeyStart, Shares,
        Status,
    },
    limits,
    names::{self, Name},
};
use bursar_store::{Db, Header, Json, envelope};

use super::{
    holders::{self, refuse_share},
    rotation,
    status::status,
    unseal::expire_progress,
};
use crate::{notify, request::Request, state::Call};

handlers! {
    RekeyStart => write(start);
    RekeyGive => steps(give);
    RekeyDeal => write(deal);
    RekeyCancel => write(cancel);
}

/// Ends any rekey in a restored vault. It may have been cancelled after the backup, and its shares
/// thrown away.
pub fn abandon(call: &mut Call) -> Result<()> {
    let ids: Vec<(String,)> = call.db.rows("SELECT id FROM rekey", &[])?;
    ids.iter().for_each(|(id,)| call.note("abandoned_rekey", id));
    end(call)
}

fn start(call: &mut Call, params: RekeyStart) -> Result<RekeyInfo> {
    let (header, RekeyStart { shares, threshold, holders }) =
        (call.state.seal.require_header()?, params);
    let holders = holders::check_plan(threshold, shares, holders)?;
    if let Some(other) = under_way(call) {
        return Err(Code::Conflict
            .error(format!("{} has the rekey {} under way", other.started_by, other.id))
            .hint("finish it, or end it with `bursar rekey cancel`"));
    }
    holders::note_plan(call, threshold, shares, &holders);
    let rekey = Rekey {
        id: random::id("r-")?,
        replaces: header.shares.generation,
        started_by: call.actor(),
        expires_at: call.now + limits::REKEY,
        shares,
        threshold,
        holders: Json(holders),
        consented: false,
        dealt: None,
    };
    call.note("rekey", &rekey.id);
    let summary = format!("{} began a rekey to {threshold} of {shares} shares", call.actor());
    notify::events::keys_changed(call, summary)?;
    let info = rekey.info(&header, Vec::new());
    enter(call, rekey).map(|()| info)
}

async fn give(request: &mut Request<'_>) -> Result<Status> {
    let params: RekeyGive = request.admit().await?;
    let wants_progress = params.progress;
    let (status, stale) = request.commit(|call| take_share(call, params)).await?;
    // The rekey is committed even if this fails, and housekeeping finishes an interrupted rotation.
    if let Some(total) = stale {
        let _ =
            rotation::finish(request.engine, total, &mut request.progress(wants_progress)).await;
    }
    Ok(status)
}

/// If this share makes the rekey take effect, also returns how many data keys need re-wrapping.
fn take_share(call: &mut Call, params: RekeyGive) -> Result<(Status, Option<u64>)> {
    expire_progress(call);
    let (rekey, header) = (named(call, &params.id)?, call.state.seal.require_header()?);
    call.note("phase", rekey.phase());
    if rekey.phase() == RekeyPhase::Ready {
        return Err(Code::Conflict
            .error("the holders have consented, and the new shares are not dealt yet")
            .hint(format!("{} takes them with `bursar rekey deal`", rekey.started_by)));
    }
    let set = rekey.dealt.as_ref().map_or(&header.shares, |dealt| &dealt.0);
    let share = check_share(call, &header, set, &params)?;
    call.note("share", share.number);
    if rekey.dealt.is_none() {
        holders::proved(call, &[share.number])?;
    }

    let given = call.state.seal.given().with(share, call.now);
    let mut stale = None;
    match given.key(set.threshold) {
        None => call.state.seal.set_given(given),
        Some(key) if rekey.dealt.is_none() => {
            header.require_own_key(&call.db, &key)?;
            call.note("consented", names::join(given.numbers().iter().map(u8::to_string), " "));
            enter(call, Rekey { consented: true, ..Rekey::clone(&rekey) })?;
        }
        Some(key) => {
            take_effect(call, &header, (set, &rekey.holders.0), &key, &given.numbers())?;
            stale = Some(envelope::stale_count(&call.db)?);
        }
    }
    Ok((call.services.status(&call.state.seal), stale))
}

fn check_share(
    call: &mut Call,
    header: &Header,
    set: &ShareSet,
    params: &RekeyGive,
) -> Result<Share> {
    let given = call.state.seal.given().clone();
    let judged = set.verify(&params.share).and_then(|share| given.require_new(share));
    judged.map_err(|refusal| {
        let refusal = match refusal {
            ShareRefusal::OtherGeneration { its, .. } if its == header.shares.generation => {
                ShareRefusal::NotTheNewOne
            }
            other => other,
        };
        refuse_share(call, refusal).hint(given.still_needed(set.threshold))
    })
}

fn deal(call: &mut Call, params: RekeyDeal) -> Result<Shares> {
    let (rekey, header) = (named(call, &params.id)?, call.state.seal.require_header()?);
    if rekey.started_by != call.actor() {
        return Err(Code::Forbidden
            .error(format!(
                "the holders were asked to trust {} with the new shares",
                rekey.started_by
            ))
            .hint("only they can deal; or cancel the rekey and start your own"));
    }
    match rekey.phase() {
        RekeyPhase::Ready => {}
        RekeyPhase::Consent => {
            return Err(Code::Conflict
                .error("a quorum of the current shares has not been given yet")
                .hint("each holder runs `bursar rekey give`"));
        }
        RekeyPhase::Proof => {
            return Err(Code::Conflict
                .error("the new shares have been dealt, and are never shown again")
                .hint("if they are lost, `bursar rekey cancel` and start again; the old ones still work"));
        }
    }
    let (key, generation) = (UnsealKey(LockedKey::generate()?), next_generation(call, &header)?);
    let (set, shares) =
        ShareSet::deal(&key, header.vault_id(), generation, rekey.threshold, rekey.shares)?;
    let handed = holders::hand_out(&set, &shares, rekey.holders.0.clone())?;
    call.note("generation", generation);
    enter(call, Rekey { dealt: Some(Json(set)), ..Rekey::clone(&rekey) }).map(|()| handed)
}

/// A cancelled deal's generation is not reused, so that its shares are told apart from later ones.
fn next_generation(call: &Call, header: &Header) -> Result<u16> {
    let last = call.db.row("SELECT last_dealt FROM vault", &[])?.map_or(0, |(last,)| last);
    let next = header.shares.generation.max(last).checked_add(1);
    let next = next.ok_or_else(|| Code::Conflict.error("every share generation has been used"))?;
    call.db.execute("UPDATE vault SET last_dealt = ?", &[&next]).map(|_| next)
}

/// Replaces both the root key and the KEK, so that old shares with an old backup reveal neither.
fn take_effect(
    call: &mut Call,
    old: &Header,
    (set, holders): (&ShareSet, &[Holder]),
    unseal_key: &UnsealKey,
    proved: &[u8],
) -> Result<()> {
    let keys = call.db.keys()?.with_new_root()?.with_new_kek()?;
    let mut header = Header::create(&call.db, &keys, unseal_key, set.clone(), holders)?;
    header.ever_unsealed = true;
    if let Some(passphrase) = &old.passphrase {
        header.passphrase = move_passphrase(passphrase, &call.db, old.vault_id(), keys.root())?;
    }
    holders::proved(call, proved)?;
    call.note("generation", set.generation);
    call.note("kek_version", keys.kek_version());
    let summary = format!(
        "the vault has new shares ({} of {}, generation {}); the old ones open only old backups",
        set.threshold,
        set.count(),
        set.generation
    );
    notify::events::keys_changed(call, summary)?;
    call.db.delete::<Rekey>("", &[])?;
    rotation::install(call, header, keys)?;
    call.state.seal.set_rekey(None);
    Ok(())
}

fn none_under_way() -> Error {
    Code::NotFound.error("no rekey is under way").hint("`bursar rekey start` begins one")
}

fn cancel(call: &mut Call, _: RekeyCancel) -> Result<Status> {
    let rekey = under_way(call).ok_or_else(none_under_way)?;
    call.note("rekey", &rekey.id);
    call.note("phase", rekey.phase());
    notify::events::keys_changed(call, format!("{} cancelled the rekey", call.actor()))?;
    end(call)?;
    status(call, ())
}

pub fn expire_if_due(call: &mut Call) -> Result<()> {
    let Some(rekey) = call.state.seal.rekey().filter(|rekey| call.now >= rekey.expires_at) else {
        return Ok(());
    };
    call.add_audit_row(Action::RekeyExpire, |entry| {
        drop(entry.detail.insert("rekey", rekey.id.to_string()))
    });
    end(call)
}

fn under_way(call: &Call) -> Option<Arc<Rekey>> {
    call.state.seal.rekey().filter(|rekey| call.now < rekey.expires_at)
}

fn named(call: &mut Call, id: &Name) -> Result<Arc<Rekey>> {
    call.note("rekey", id);
    under_way(call).filter(|rekey| rekey.id == *id).ok_or_else(|| {
        Code::NotFound
            .error(format!("the rekey {id} is not under way: it is done, cancelled or expired"))
            .hint("`bursar status` shows the one that is, if any")
    })
}

/// Saves the rekey's new state, and forgets the shares that were given in the previous phase.
fn enter(call: &mut Call, rekey: Rekey) -> Result<()> {
    call.db.delete::<Rekey>("", &[])?;
    call.db.save(&rekey)?;
    call.state.seal.set_rekey(Some(rekey));
    Ok(())
}

fn end(call: &mut Call) -> Result<()> {
    call.db.delete::<Rekey>("", &[])?;
    call.state.seal.set_rekey(None);
    Ok(())
}

/// Wraps the new root key under the same passphrase. A damaged wrap is reported and dropped.
fn move_passphrase(
    passphrase: &Passphrase,
    db: &Db,
    vault_id: VaultId,
    root: &RootKey,
) -> Result<Option<Passphrase>> {
    let wrap = passphrase.wrap.rewrap(&vault_id.0, db.keys()?.root(), root)?;
    if wrap.is_none() {
        db.damaged("the vault's record of its passphrase".into(), &[]);
    }
    Ok(wrap.map(|wrap| Passphrase { argon2: passphrase.argon2, wrap }))
}
