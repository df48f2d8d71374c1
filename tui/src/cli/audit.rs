//! `audit ...`

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{AuditQuery, AuditVerify, Outcome},
    private_file::Draft,
    time::Time,
};

use super::Session;
use crate::{
    export::export,
    present::{Times, describe, text::count},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List rows, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Check every row of the chain; exits 1 and names the first bad row if there is one
    Verify,
    /// Write rows as JSON Lines
    Export {
        #[command(flatten)]
        filter: Filter,
        /// Write to a new file with mode 0600, and not to standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub struct Filter {
    #[arg(long)]
    actor: Option<String>,
    /// A method's name, such as secret.fetch
    #[arg(long)]
    action: Option<String>,
    #[arg(long)]
    path: Option<String>,
    /// ok, pending, denied, error or alarm
    #[arg(long)]
    outcome: Option<Outcome>,
    /// 2h for two hours ago, a date, or a date and time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Time>,
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Time>,
    /// Look in every namespace that you may see
    #[arg(short = 'A', long)]
    all_namespaces: bool,
}

fn moment(text: &str) -> Result<Time, String> {
    Times::local().parse(text)
}

impl From<Filter> for AuditQuery {
    fn from(Filter { actor, action, path, outcome, since, until, all_namespaces }: Filter) -> Self {
        Self {
            actor,
            action,
            path,
            outcome,
            since,
            until,
            all_namespaces,
            limit: None,
            cursor: None,
        }
    }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::List { filter, limit } => {
            let (page, times) = (client.list(AuditQuery::from(filter), limit)?, Times::local());
            out.table(
                &page,
                "no rows match",
                ["SEQ", "TIME", "ACTOR", "ACTION", "OUTCOME", "WHAT"],
                |row| {
                    [
                        row.seq.to_string(),
                        times.stamp(row.time),
                        row.actor.clone(),
                        row.action.clone(),
                        row.outcome.clone(),
                        describe::audit_subject(row),
                    ]
                },
            )
        }
        Command::Verify => {
            let verdict = out.with_progress(|report| {
                client.call_with_progress(&AuditVerify { progress: true }, report)
            })?;
            if out.json {
                out.json(&verdict)?;
            }
            match verdict.problem {
                Some(problem) => Err(Code::Failed
                    .error(format!("the audit log was tampered with: {problem}"))
                    .hint(
                        "keep a copy of the state directory, and treat the machine as broken into",
                    )),
                None if out.json => Ok(()),
                None => out.line(&format!("ok: {} verified", count(verdict.rows, "row"))),
            }
        }
        Command::Export { filter, output: None } => {
            export(&mut client, filter.into(), std::io::stdout().lock(), |_, _| {}).map(drop)
        }
        Command::Export { filter, output: Some(path) } => {
            let mut draft = Draft::new(&path)?;
            let rows = out
                .with_progress(|report| export(&mut client, filter.into(), draft.file(), report))?;
            draft.create()?;
            out.done(
                &serde_json::json!({ "rows": rows }),
                &format!("wrote {} to {}", count(rows, "row"), path.display()),
            )
        }
    }
}
