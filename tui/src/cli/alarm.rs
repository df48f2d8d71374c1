//! `bursar alarm`: lists, shows and acknowledges alarms.

use bursar_shared::{
    Result,
    api::{AlarmAcknowledge, AlarmGet, AlarmList},
    names::{AlarmId, Namespace, Note},
};

use super::session::Session;
use crate::present::{TimeFormatter, describe, text::count};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// List alarms, newest first
    List {
        /// Only those that nobody has acknowledged
        #[arg(long)]
        open: bool,
        /// Look in every namespace that you may see
        #[arg(short = 'A', long)]
        all_namespaces: bool,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
    },
    /// Show an alarm, with the secrets to rotate
    Show {
        /// The alarm's id, as `bursar alarm list` shows it
        id: AlarmId,
    },
    /// Close an alarm. Its agent stays suspended until `bursar agent release`
    #[command(visible_alias = "ack")]
    Acknowledge {
        /// The alarm's id, as `bursar alarm list` shows it
        id: AlarmId,
        /// What was found and done, for the record
        #[arg(long)]
        note: Option<Note>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out, times) = (session.operator()?, &session.out, TimeFormatter::local());
    match command {
        Command::List { open, all_namespaces, limit } => {
            let page =
                client.list(AlarmList { open, all_namespaces, ..AlarmList::default() }, limit)?;
            out.table(
                &page,
                "no alarms",
                ["ID", "STATUS", "NAMESPACE", "LAST", "HITS", "TO ROTATE", "WHAT"],
                |alarm| {
                    let status = if alarm.acknowledged.is_some() { "acknowledged" } else { "open" };
                    let namespace = alarm.namespace.as_ref().map_or("(vault)", Namespace::as_str);
                    [
                        alarm.id.to_string(),
                        status.into(),
                        namespace.into(),
                        times.age(alarm.last_at),
                        alarm.count.to_string(),
                        alarm.to_rotate.to_string(),
                        alarm.summary.clone(),
                    ]
                },
            )
        }
        Command::Show { id } => {
            let detail = client.call(&AlarmGet { id })?;
            out.document(&detail, |doc| describe::alarm(doc, &detail, &times))
        }
        Command::Acknowledge { id, note } => {
            let alarm = client.call(&AlarmAcknowledge { id, note })?;
            if alarm.to_rotate > 0 {
                out.message(&format!(
                    "still to rotate: {}, which `bursar alarm show {}` lists",
                    count(alarm.to_rotate, "secret"),
                    alarm.id
                ));
            }
            out.done(&alarm, &format!("acknowledged alarm {}", alarm.id))
        }
    }
}
