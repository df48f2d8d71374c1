//! `rekey` and `share`.

use std::path::PathBuf;

use bursar_shared::{
    Code, Error, Result,
    api::{
        Page, RekeyCancel, RekeyDeal, RekeyGive, RekeyInfo, RekeyPhase, RekeyStart, ShareCheck,
        ShareList, Status, SysStatus,
    },
    client::Client,
    methods::MethodId,
    names::Name,
};

use super::{
    Session,
    handout::{Delivery, Plan},
    input, session,
    shares::{self, Gathering},
};
use crate::present::{Times, keys};

#[derive(clap::Subcommand)]
pub enum Rekey {
    /// Propose new shares, as an owner
    Start(Plan),
    /// Show the plan, and what it waits for
    Status,
    /// Give a current share as consent or, once they are dealt, a new one as proof
    Give {
        /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
        #[arg(value_name = "FILE_OR_DIR")]
        sources: Vec<PathBuf>,
        /// Give nothing unless this is the rekey under way
        #[arg(long, value_name = "ID")]
        id: Option<Name>,
    },
    /// Take the new shares, once, as the owner who started it
    Deal(Delivery),
    /// End the rekey, and keep the current shares
    Cancel,
}

#[derive(clap::Subcommand)]
pub enum Share {
    /// Find out whether a share is still good, without unsealing
    Check {
        /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
        #[arg(value_name = "FILE_OR_DIR")]
        sources: Vec<PathBuf>,
    },
    /// List the holders, and when each share was last proved
    List,
}

pub fn rekey(session: &Session, command: Rekey) -> Result<()> {
    let out = &session.out;
    match command {
        Rekey::Start(plan) => {
            let start = RekeyStart {
                shares: plan.shares(),
                threshold: plan.threshold,
                holders: plan.holders()?,
            };
            let rekey = session.operator()?.call(&start)?;
            out.done(&rekey, &format!("rekey {} has begun; {}", rekey.id, next_step(&rekey)))
        }
        Rekey::Status => {
            let (_, rekey) = under_way(&mut session.connect()?)?;
            out.sheet(&rekey, |sheet| keys::rekey(sheet, &rekey, &Times::local()))
        }
        Rekey::Give { sources, id } => give(session, sources, id),
        Rekey::Deal(delivery) => {
            let mut client = session.operator()?;
            let (_, rekey) = under_way(&mut client)?;
            let outlet = delivery.open(rekey.shares, &rekey.holders)?;
            let made = client.call(&RekeyDeal { id: rekey.id })?;
            outlet.deliver(out, &made).map_err(|error| {
                error.hint("the current shares still work; `bursar rekey cancel`, and start again")
            })?;
            out.say(&format!(
                "the new shares open nothing yet: {} of their holders must each run `bursar rekey give`. Keep the old ones until then",
                made.threshold
            ));
            Ok(())
        }
        Rekey::Cancel => out.done(
            &session.operator()?.call(&RekeyCancel {})?,
            "the rekey is cancelled; the current shares stay",
        ),
    }
}

fn under_way(client: &mut Client) -> Result<(Status, RekeyInfo)> {
    // Through the gateway the status never has a rekey, which must not pass for there being none.
    client.require_served(MethodId::RekeyGive)?;
    session::open_vault_id(client)?;
    let status = client.call(&SysStatus {})?;
    let rekey = status.rekey.clone().ok_or_else(|| {
        Code::NotFound
            .error("no rekey is under way")
            .hint("an owner begins one with `bursar rekey start`")
    })?;
    Ok((status, *rekey))
}

fn next_step(rekey: &RekeyInfo) -> String {
    let command = if rekey.phase == RekeyPhase::Ready { "deal" } else { "give" };
    format!("{}: `bursar rekey {command}`", keys::awaited(rekey))
}

fn give(session: &Session, sources: Vec<PathBuf>, id: Option<Name>) -> Result<()> {
    // Read first: in `bursar rekey deal | bursar rekey give`, the phase changes with the shares.
    let (found, mut client) = (shares::read(session, sources), session.connect()?);
    let (status, plan) = under_way(&mut client)?;
    if let Some(id) = id.filter(|id| *id != plan.id) {
        return Err(Code::Conflict
            .error(format!("the rekey under way is {}, not {id}; no share was given", plan.id))
            .hint("`bursar rekey status` shows its plan"));
    }
    if plan.phase == RekeyPhase::Ready {
        return Err(Code::Conflict.error("no share is needed now").hint(next_step(&plan)));
    }
    if !session.out.json {
        keys::plan(&plan)
            .iter()
            .for_each(|(label, text)| session.out.say(&format!("{label}: {text}")));
        session.out.say(&keys::awaited(&plan));
    }
    let generation = status.generation;
    let tally = |status: &Status| {
        let now =
            status.rekey.as_ref().filter(|now| (&now.id, now.phase) == (&plan.id, plan.phase))?;
        Some((now.given.len() as u8, now.needed.saturating_add(now.given.len() as u8)))
    };
    let give = |client: &mut Client, share| {
        let params = RekeyGive { id: plan.id.clone(), share, progress: true };
        session.out.with_progress(|report| client.call_with_progress(&params, report))
    };
    let status = Gathering { session, client: &mut client, status, tally: &tally, give: &give }
        .run(found)?;
    let message = match &status.rekey {
        Some(rekey) => next_step(rekey),
        None if status.generation == generation => {
            "the rekey has ended, and the shares are as they were".into()
        }
        None => format!(
            "the new shares are in effect. Take a backup now; the old shares open only backups from before generation {}",
            status.generation
        ),
    };
    session.out.done(&status, &message)
}

pub fn share(session: &Session, command: Share) -> Result<()> {
    match command {
        Share::Check { sources } => check(session, sources),
        Share::List => {
            let (page, times) =
                (session.operator()?.list(ShareList::default(), usize::MAX)?, Times::local());
            session.out.table(&page, "no shares", ["SHARE", "HOLDER", "LAST PROVED"], |share| {
                [
                    share.number.to_string(),
                    share.holder.as_ref().map_or_else(|| "-".into(), Name::to_string),
                    share.proved_at.map_or_else(|| "never".into(), |time| times.full(time)),
                ]
            })
        }
    }
}

/// Every share is judged, and one that is refused fails the command.
fn check(session: &Session, sources: Vec<PathBuf>) -> Result<()> {
    let mut client = session.connect()?;
    let found = shares::read(session, sources).unwrap_or_else(|| {
        let typed = shares::prompt("your share")?;
        input::discard_paste();
        Ok(typed.into_iter().map(|share| (None, share)).collect())
    })?;
    if found.is_empty() {
        return Err(Code::Usage
            .error("no share was given")
            .hint("paste it at the prompt, or name its file"));
    }
    let (mut items, mut refused) = (Vec::new(), None);
    for (place, share) in found {
        match client.call(&ShareCheck { share }) {
            Ok(info) => items.push(info),
            Err(error) => {
                let error = place.into_iter().fold(error, Error::within);
                refused.replace(error).inspect(|earlier| session.out.error(earlier));
            }
        }
    }
    if session.out.json {
        session.out.json(&Page { items, next: None })?;
    } else {
        items.iter().for_each(|share| session.out.say(&keys::good_share(share)));
    }
    refused.map_or(Ok(()), Err)
}
