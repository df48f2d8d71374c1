//! `bursar runs`: lists and ends the runs whose connections go through the proxy.

use bursar_shared::{
    Code, Result,
    api::{RunEnd, RunList},
    names::{Note, RunId},
};

use super::session::Session;
use crate::present::{TimeFormatter, run};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// List the live runs
    List,
    /// Show a run, with each host that it has tried to reach
    Show {
        /// The run's id, as `bursar runs list` shows it
        id: RunId,
    },
    /// End a run, and stop its command; its grants stay
    End {
        /// The run's id, as `bursar runs list` shows it
        id: RunId,
        /// Why, for the person who started it
        #[arg(long)]
        reason: Option<Note>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out, times) = (session.operator()?, &session.out, TimeFormatter::local());
    match command {
        Command::List => out.table(
            &client.list(RunList::default(), usize::MAX)?,
            "no run is live",
            ["ID", "AGENT", "PROJECT", "STARTED", "REFUSED", "COMMAND"],
            |info| {
                [
                    info.id.to_string(),
                    info.agent.to_string(),
                    info.project.to_string(),
                    times.age(info.started_at),
                    run::refusals(info).to_string(),
                    run::program(info).into(),
                ]
            },
        ),
        Command::Show { id } => {
            let found = client
                .list(RunList::default(), usize::MAX)?
                .items
                .into_iter()
                .find(|info| info.id == id);
            let info = found.ok_or_else(|| {
                Code::NotFound
                    .error(format!("there is no live run {id}"))
                    .hint("`bursar runs list` shows those that there are")
            })?;
            out.document(&info, |doc| run::describe(doc, &info, &times))
        }
        Command::End { id, reason } => out.done(
            &client.call(&RunEnd { id: id.clone(), reason })?,
            &format!("ended the run {id}"),
        ),
    }
}
