//! Share holders: giving each their share, and recording when each share was last presented.

use bursar_engine::SealState;
use bursar_keys::{HolderKey, Share, ShareRefusal, ShareSet};
use bursar_shared::{
    Code, Error, Result,
    api::{Holder, Page, ShareCheck, ShareInfo, ShareList, Shares},
    time::Time,
};
use bursar_store::{Header, Pager};

use crate::state::Call;

handlers! {
    ShareCheck => write(check);
    ShareList => read(list);
}

/// Validates a plan for shares before any are made. Returns the holders, with the comments removed
/// from their keys.
pub fn check_plan(threshold: u8, shares: u8, holders: Vec<Holder>) -> Result<Vec<Holder>> {
    let refuse = |problem: String| {
        Err(Code::InvalidParams
            .error(problem)
            .hint("a usual choice is 5 shares with a threshold of 3"))
    };
    if threshold == 0 || shares == 0 {
        return refuse("the threshold and the number of shares must each be at least 1".into());
    }
    if threshold > shares {
        return refuse(format!(
            "the threshold ({threshold}) is above the number of shares ({shares})"
        ));
    }
    if !holders.is_empty() && holders.len() != usize::from(shares) {
        return Err(Code::InvalidParams
            .error(format!("there are {shares} shares, and {} holders are named", holders.len()))
            .hint("name one holder for each share, or none"));
    }
    let check = |Holder { name, public_key }| {
        let key = public_key.as_deref().map(HolderKey::parse).transpose();
        let key = key.map_err(|error| error.within(format_args!("holder {name}")))?;
        Ok(Holder { name, public_key: key.as_ref().map(HolderKey::text) })
    };
    let holders: Vec<_> = holders.into_iter().map(check).collect::<Result<_>>()?;
    require_no_lone_quorum(threshold, &holders).map(|()| holders)
}

/// One person may hold several shares, but a whole quorum under one key means that a key file was
/// named more than once by mistake.
fn require_no_lone_quorum(threshold: u8, holders: &[Holder]) -> Result<()> {
    for holder in holders.iter().filter(|holder| holder.public_key.is_some() && threshold > 1) {
        let alike = holders.iter().filter(|other| other.public_key == holder.public_key).count();
        if alike >= threshold.into() {
            return Err(Code::InvalidParams
                .error(format!(
                    "the key of {} is given for {alike} shares, so it would open the vault alone",
                    holder.name
                ))
                .hint("give each holder's own public key"));
        }
    }
    Ok(())
}

/// Returns the shares, each encrypted to its holder's public key if there is one.
pub fn hand_out(set: &ShareSet, shares: &[Share], holders: Vec<Holder>) -> Result<Shares> {
    let deliver = |(index, share): (usize, &Share)| match holders
        .get(index)
        .and_then(|holder| holder.public_key.as_deref())
    {
        Some(key) => HolderKey::parse(key)?.encrypt(&share.to_text()),
        None => Ok(share.to_text()),
    };
    Ok(Shares {
        shares: shares.iter().enumerate().map(deliver).collect::<Result<_>>()?,
        holders,
        threshold: set.threshold,
        vault_id: set.vault_id.to_string(),
        generation: set.generation,
    })
}

/// Puts a plan into a call's audit row.
pub fn note_plan(call: &mut Call, threshold: u8, shares: u8, holders: &[Holder]) {
    call.note("quorum", format!("{threshold} of {shares}"));
    if !holders.is_empty() {
        call.note("holders", bursar_shared::names::join(holders.iter().map(|it| &it.name), " "));
    }
}

/// Records that these shares of the vault's current set were seen just now.
pub fn proved(call: &Call, numbers: &[u8]) -> Result<()> {
    let sql = "UPDATE shares SET proved_at = ? WHERE number = ?";
    numbers.iter().try_for_each(|number| call.db.execute(sql, &[&call.now, number]).map(drop))
}

fn info(header: &Header, number: u8, proved_at: Option<Time>) -> ShareInfo {
    let holder = header.holders.get(&number).cloned();
    ShareInfo { number, generation: header.shares.generation, holder, proved_at }
}

/// Checks the share and discards it. It never counts towards an unseal.
fn check(call: &mut Call, params: ShareCheck) -> Result<ShareInfo> {
    let header = call.state.seal.require_header()?;
    let share =
        header.shares.verify(&params.share).map_err(|refusal| refuse_share(call, refusal))?;
    call.note("share", share.number);
    if call.state.seal.keys().is_some() {
        header.require_intact(&call.db)?;
    }
    proved(call, &[share.number])?;
    Ok(info(&header, share.number, Some(call.now)))
}

fn list(call: &mut Call, params: ShareList) -> Result<Page<ShareInfo>> {
    let (header, pager) = (call.state.seal.require_header()?, Pager::new(&params)?);
    let sql = "SELECT number, proved_at FROM shares WHERE number > ? ORDER BY number";
    let rows: Vec<(u8, Option<Time>)> = call.db.rows(sql, &[&pager.cursor_or(0_u8)?])?;
    pager.fill(rows.into_iter().map(|(number, at)| (number, info(&header, number, at))))
}

/// The error for a refused share, with the reason also in the call's audit row.
pub fn refuse_share(call: &mut Call, refusal: ShareRefusal) -> Error {
    call.note("refusal", refusal.word());
    refusal.error()
}
