//! Replaces the shares: an owner's plan, the holders' consent, the deal, and the proof.
//!
//! The vault's keys change in one commit, with the last share of the proof. Until then the new
//! shares open nothing and the old ones work, whatever is lost or crashes on the way.

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result,
    api::{
        Holder, RekeyCancel, RekeyDeal, RekeyGive, RekeyInfo, RekeyPhase, RekeyStart, Shares,
        Status,
    },
    limits,
    names::{self, Name},
    time::Time,
};

use super::{
    header::Header,
    holders, rotation,
    share::{Refusal, Share},
    share_set::ShareSet,
};
use crate::{
    crypto::{Locked, UnsealKey, envelope, random},
    engine::{Call, Engine, Origin},
    notify,
    rpc::Progress,
    store::{Db, Json},
};

record! {
    pub struct Rekey in "rekey", named by 1, authority: false {
        pub id: Name,
        /// The generation that it replaces, so that an old row cannot be put back to reuse a consent.
        pub replaces: u16,
        pub started_by: String,
        pub expires_at: Time,
        pub shares: u8,
        pub threshold: u8,
        pub holders: Json<Vec<Holder>>,
        pub consented: bool,
        pub dealt: Option<Json<ShareSet>>,
    }
}

impl Rekey {
    pub(super) fn load(db: &Db, header: &Header) -> Result<Option<Self>> {
        Ok(db.look_up("WHERE replaces = ?", &[&header.shares.generation])?.intact())
    }

    fn phase(&self) -> RekeyPhase {
        match self {
            Self { dealt: Some(_), .. } => RekeyPhase::Proof,
            Self { consented: true, .. } => RekeyPhase::Ready,
            _ => RekeyPhase::Consent,
        }
    }

    pub(super) fn info(&self, header: &Header, given: Vec<u8>) -> RekeyInfo {
        let quorum = match self.phase() {
            RekeyPhase::Consent => header.shares.threshold,
            RekeyPhase::Ready => 0,
            RekeyPhase::Proof => self.threshold,
        };
        RekeyInfo {
            id: self.id.clone(),
            started_by: self.started_by.clone(),
            expires_at: self.expires_at,
            shares: self.shares,
            threshold: self.threshold,
            holders: self.holders.0.clone(),
            phase: self.phase(),
            needed: quorum.saturating_sub(given.len() as u8),
            given,
        }
    }

    fn under_way(call: &Call) -> Option<Arc<Self>> {
        call.memory.seal.rekey().filter(|rekey| call.now < rekey.expires_at)
    }

    fn named(call: &mut Call, id: &Name) -> Result<Arc<Self>> {
        call.note("rekey", id);
        Self::under_way(call).filter(|rekey| rekey.id == *id).ok_or_else(|| {
            Code::NotFound
                .error(format!("the rekey {id} is not under way: it is done, cancelled or expired"))
                .hint("`bursar status` shows the one that is, if any")
        })
    }

    /// Moves to this state, and forgets the shares that were given in the last.
    fn enter(self, call: &mut Call) -> Result<()> {
        call.db.delete::<Self>("", &[])?;
        call.db.save(&self)?;
        call.memory.seal.set_rekey(Some(self));
        Ok(())
    }

    fn end(call: &mut Call) -> Result<()> {
        call.db.delete::<Self>("", &[])?;
        call.memory.seal.set_rekey(None);
        Ok(())
    }
}

/// For a restored vault: the rekey in it may have been cancelled since, and its shares thrown away.
pub fn abandon(call: &mut Call) -> Result<()> {
    let ids: Vec<(String,)> = call.db.rows("SELECT id FROM rekey", &[])?;
    ids.iter().for_each(|(id,)| call.note("abandoned_rekey", id));
    Rekey::end(call)
}

pub fn start(call: &mut Call, params: RekeyStart) -> Result<RekeyInfo> {
    let (header, RekeyStart { shares, threshold, holders }) =
        (call.memory.seal.require_header()?, params);
    let holders = holders::check_plan(threshold, shares, holders)?;
    if let Some(other) = Rekey::under_way(call) {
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
    let news = format!("{} began a rekey to {threshold} of {shares} shares", call.actor());
    notify::events::keys_changed(call, news)?;
    let info = rekey.info(&header, Vec::new());
    rekey.enter(call).map(|()| info)
}

pub async fn give(
    engine: &Arc<Engine>,
    origin: Arc<Origin>,
    params: RekeyGive,
    progress: &mut Progress<'_>,
) -> Result<Status> {
    let (status, stale) = engine.write(origin, |call| take_share(call, params)).await.result?;
    // The rekey stands whatever comes of this: housekeeping finishes a rotation that is cut short.
    if let Some(total) = stale {
        let _ = rotation::finish(engine, total, progress).await;
    }
    Ok(status)
}

/// With the share that makes the rekey take effect, also says how many data keys are to be re-wrapped.
fn take_share(call: &mut Call, params: RekeyGive) -> Result<(Status, Option<u64>)> {
    super::lapse_progress(call);
    let (rekey, header) = (Rekey::named(call, &params.id)?, call.memory.seal.require_header()?);
    call.note("phase", rekey.phase());
    if rekey.phase() == RekeyPhase::Ready {
        return Err(Code::Conflict
            .error("the holders have consented, and the new shares are not dealt yet")
            .hint(format!("{} takes them with `bursar rekey deal`", rekey.started_by)));
    }
    let set = rekey.dealt.as_ref().map_or(&header.shares, |dealt| &dealt.0);
    let share = judge(call, &header, set, &params)?;
    call.note("share", share.number);
    if rekey.dealt.is_none() {
        holders::proved(call, &[share.number])?;
    }

    let given = call.memory.seal.given().with(share, call.now);
    let mut stale = None;
    match given.key(set.threshold) {
        None => call.memory.seal.set_given(given),
        Some(key) if rekey.dealt.is_none() => {
            header.require_own_key(&call.db, &key)?;
            call.note("consented", names::join(given.numbers().iter().map(u8::to_string), " "));
            Rekey { consented: true, ..Rekey::clone(&rekey) }.enter(call)?;
        }
        Some(key) => {
            take_effect(call, &header, (set, &rekey.holders.0), &key, &given.numbers())?;
            stale = Some(envelope::stale_count(&call.db)?);
        }
    }
    Ok((call.memory.seal.status(call.env), stale))
}

fn judge(call: &mut Call, header: &Header, set: &ShareSet, params: &RekeyGive) -> Result<Share> {
    let given = call.memory.seal.given().clone();
    let judged = set.judge(&params.share).and_then(|share| given.require_new(share));
    judged.map_err(|refusal| {
        let refusal = match refusal {
            Refusal::OtherGeneration { its, .. } if its == header.shares.generation => {
                Refusal::NotTheNewOne
            }
            other => other,
        };
        refusal.noted(call).hint(given.still_needed(set.threshold))
    })
}

pub fn deal(call: &mut Call, params: RekeyDeal) -> Result<Shares> {
    let (rekey, header) = (Rekey::named(call, &params.id)?, call.memory.seal.require_header()?);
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
    let (key, generation) = (UnsealKey(Locked::generate()?), next_generation(call, &header)?);
    let (set, shares) =
        ShareSet::deal(&key, header.vault_id(), generation, rekey.threshold, rekey.shares)?;
    let handed = holders::hand_out(&set, &shares, rekey.holders.0.clone())?;
    call.note("generation", generation);
    Rekey { dealt: Some(Json(set)), ..Rekey::clone(&rekey) }.enter(call).map(|()| handed)
}

/// A cancelled deal keeps its number, so that its shares are told apart from those that follow.
fn next_generation(call: &Call, header: &Header) -> Result<u16> {
    let last = call.db.row("SELECT last_dealt FROM vault", &[])?.map_or(0, |(last,)| last);
    let next = header.shares.generation.max(last).checked_add(1);
    let next = next.ok_or_else(|| Code::Conflict.error("every share generation has been used"))?;
    call.db.execute("UPDATE vault SET last_dealt = ?", &[&next]).map(|_| next)
}

/// The root key and the KEK are both new, so the old shares and an old backup lead to neither.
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
        header.passphrase = passphrase.moved(&call.db, old.vault_id(), keys.root())?;
    }
    holders::proved(call, proved)?;
    call.note("generation", set.generation);
    call.note("kek_version", keys.kek_version());
    let news = format!(
        "the vault has new shares ({} of {}, generation {}); the old ones open only old backups",
        set.threshold,
        set.count(),
        set.generation
    );
    notify::events::keys_changed(call, news)?;
    call.db.delete::<Rekey>("", &[])?;
    rotation::install(call, header, keys)?;
    call.memory.seal.set_rekey(None);
    Ok(())
}

fn none_under_way() -> Error {
    Code::NotFound.error("no rekey is under way").hint("`bursar rekey start` begins one")
}

pub fn cancel(call: &mut Call, _: RekeyCancel) -> Result<Status> {
    let rekey = Rekey::under_way(call).ok_or_else(none_under_way)?;
    call.note("rekey", &rekey.id);
    call.note("phase", rekey.phase());
    notify::events::keys_changed(call, format!("{} cancelled the rekey", call.actor()))?;
    Rekey::end(call)?;
    super::status(call, ())
}

pub fn expire_if_due(call: &mut Call) -> Result<()> {
    let Some(rekey) = call.memory.seal.rekey().filter(|rekey| call.now >= rekey.expires_at) else {
        return Ok(());
    };
    call.consequence("rekey.expire", |entry| {
        drop(entry.detail.insert("rekey", rekey.id.to_string()))
    });
    Rekey::end(call)
}
