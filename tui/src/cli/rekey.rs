//! `bursar rekey`: replaces the vault's shares.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{
        RekeyCancel, RekeyDeal, RekeyGive, RekeyInfo, RekeyPhase, RekeyStart, Status, SysStatus,
    },
    client::Client,
    methods::MethodId,
    names::Name,
};

use super::{
    session::{self, Session},
    share_input::{self, QuorumSender},
    share_output::{ShareOutputArgs, SharePlanArgs},
};
use crate::present::{TimeFormatter, keys};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Propose new shares, as an owner
    Start(SharePlanArgs),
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
    Deal(ShareOutputArgs),
    /// End the rekey, and keep the current shares
    Cancel,
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let out = &session.out;
    match command {
        Command::Start(plan) => {
            let start = RekeyStart {
                shares: plan.shares(),
                threshold: plan.threshold,
                holders: plan.holders()?,
            };
            let rekey = session.operator()?.call(&start)?;
            out.done(&rekey, &format!("rekey {} has begun; {}", rekey.id, next_step(&rekey)))
        }
        Command::Status => {
            let (_, rekey) = current_rekey(&mut session.connect()?)?;
            out.document(&rekey, |doc| keys::rekey(doc, &rekey, &TimeFormatter::local()))
        }
        Command::Give { sources, id } => give(session, sources, id),
        Command::Deal(output_args) => {
            let mut client = session.operator()?;
            let (_, rekey) = current_rekey(&mut client)?;
            let output = output_args.open(rekey.shares, &rekey.holders)?;
            let made = client.call(&RekeyDeal { id: rekey.id })?;
            output.deliver(out, &made).map_err(|error| {
                error.hint("the current shares still work; `bursar rekey cancel`, and start again")
            })?;
            out.message(&format!(
                "the new shares open nothing yet: {} of their holders must each run `bursar rekey give`. Keep the old ones until then",
                made.threshold
            ));
            Ok(())
        }
        Command::Cancel => out.done(
            &session.operator()?.call(&RekeyCancel {})?,
            "the rekey is cancelled; the current shares stay",
        ),
    }
}

fn current_rekey(client: &mut Client) -> Result<(Status, RekeyInfo)> {
    // The gateway's status never includes a rekey. Refuse, instead of reporting that there is none.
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
    format!("{}: `bursar rekey {command}`", keys::waiting_for(rekey))
}

fn give(session: &Session, sources: Vec<PathBuf>, id: Option<Name>) -> Result<()> {
    // Read the shares before the status. In `bursar rekey deal | bursar rekey give`, the phase
    // changes only when the shares are dealt.
    let (found, mut client) = (share_input::read(session, sources), session.connect()?);
    let (status, plan) = current_rekey(&mut client)?;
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
            .for_each(|(label, text)| session.out.message(&format!("{label}: {text}")));
        session.out.message(&keys::waiting_for(&plan));
    }
    let generation = status.generation;
    let progress_of = |status: &Status| {
        let now =
            status.rekey.as_ref().filter(|now| (&now.id, now.phase) == (&plan.id, plan.phase))?;
        Some((now.given.len() as u8, now.needed.saturating_add(now.given.len() as u8)))
    };
    let give = |client: &mut Client, share| {
        let params = RekeyGive { id: plan.id.clone(), share, progress: true };
        session.out.with_progress(|report| client.call_with_progress(&params, report))
    };
    let status = QuorumSender {
        session,
        client: &mut client,
        status,
        progress_of: &progress_of,
        give: &give,
    }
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
