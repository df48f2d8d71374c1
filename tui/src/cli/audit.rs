//! `bursar audit`: searches and exports the audit log.

use std::path::PathBuf;

use bursar_shared::{
    Code, Error, Result,
    api::{AuditCheckpoint, AuditPublicKey, AuditQuery, AuditSearch, ExportFormat, Outcome},
    error::OrFail,
    time::Time,
    wildcard::WILDCARDS,
};

use super::{audit_verify, session::Session};
use crate::{
    files::audit_export,
    present::{TimeFormatter, audit_filter, describe},
};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// List rows, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Check every row of the chain; exits 1 and names the first bad row if there is one
    Verify(audit_verify::Verify),
    /// Print the key that checks this vault's exports and checkpoints
    PublicKey,
    /// Sign a checkpoint now, and print it as a line for an anchor file
    Checkpoint,
    /// Write rows as JSON Lines or CSV; with no filter and no namespace, JSON Lines is provable
    Export {
        #[command(flatten)]
        filter: Filter,
        /// jsonl or csv [default: csv for a file that ends in .csv, else jsonl]
        #[arg(long)]
        format: Option<ExportFormat>,
        /// Write to a new file with mode 0600, and not to standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub struct Filter {
    /// Words that must each be somewhere in the row, in any case; or fields as in the console, such as actor:ci
    #[arg(value_name = "TEXT")]
    text: Vec<String>,
    /// Who made the call; here and in --action and --path, * stands for any text and ? for one character
    #[arg(long)]
    actor: Option<String>,
    /// A method's name, such as secret.fetch
    #[arg(long)]
    action: Option<String>,
    /// A secret's path, or a pattern such as 'shop/*'
    #[arg(long)]
    path: Option<String>,
    /// ok, pending, denied, error or alarm
    #[arg(long)]
    outcome: Option<Outcome>,
    /// Rows from this time on, such as 2h, yesterday, monday, 14:00, 2030-01-31 or 2030-01-31T14:00
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Time>,
    /// Rows up to this time; a day is taken to its end
    #[arg(long, value_name = "TIME", value_parser = |text: &str| TimeFormatter::local().parse_end(text))]
    until: Option<Time>,
    /// Look in every namespace that you may see
    #[arg(short = 'A', long)]
    all_namespaces: bool,
}

fn parse_time(text: &str) -> Result<Time, String> {
    TimeFormatter::local().parse(text)
}

impl TryFrom<Filter> for AuditSearch {
    type Error = Error;

    fn try_from(
        Filter { text, actor, action, path, outcome, since, until, all_namespaces }: Filter,
    ) -> Result<Self> {
        let filter = AuditQuery {
            actor,
            action,
            path,
            outcome,
            since,
            until,
            all_namespaces,
            limit: None,
            cursor: None,
        };
        audit_filter::parse(&text.join(" "), filter, &TimeFormatter::local())
            .map_err(|problem| Code::Usage.error(problem))
    }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let out = &session.out;
    match command {
        Command::List { filter, limit } => {
            let search = AuditSearch::try_from(filter)?;
            let exact = [&search.filter.path, &search.filter.actor]
                .into_iter()
                .flatten()
                .find(|text| !text.contains(WILDCARDS));
            let none = exact.map_or("no rows match".into(), |text| {
                format!("no rows match; for a part of a name, write '*{text}*'")
            });
            let page = session.operator()?.list(search, limit)?;
            let times = TimeFormatter::local();
            out.table(&page, &none, ["SEQ", "TIME", "ACTOR", "ACTION", "OUTCOME", "WHAT"], |row| {
                [
                    row.seq.to_string(),
                    times.stamp(row.time),
                    row.actor.clone(),
                    row.action.clone(),
                    row.outcome.clone(),
                    describe::audit_subject(row),
                ]
            })
        }
        Command::Verify(arguments) => audit_verify::run(session, arguments),
        Command::PublicKey => {
            let key = session.operator()?.call(&AuditPublicKey {})?;
            if out.json { out.json(&key) } else { out.line(&key.public_key.to_string()) }
        }
        Command::Checkpoint => {
            let checkpoint = session.operator()?.call(&AuditCheckpoint {})?;
            out.line(&serde_json::to_string(&checkpoint).or_fail("encode the checkpoint")?)
        }
        Command::Export { filter, format, output } => {
            let extension = output.as_ref().and_then(|path| path.extension());
            let by_name = match extension.is_some_and(|ending| ending.eq_ignore_ascii_case("csv")) {
                true => ExportFormat::Csv,
                false => ExportFormat::JsonLines,
            };
            let (format, mut search) = (format.unwrap_or(by_name), AuditSearch::try_from(filter)?);
            search.filter.all_namespaces |= session.namespace().is_none();
            let client = &mut session.operator()?;
            let Some(path) = output else {
                let written = audit_export::to_stream(
                    client,
                    format,
                    search,
                    &mut std::io::stdout().lock(),
                    &mut |_, _| {},
                )?;
                out.message(&written.describe("standard output"));
                return Ok(());
            };
            let written = out.with_progress(|report| {
                audit_export::to_file(client, format, search, &path, report)
            })?;
            out.done(&written, &written.describe(path.display()))
        }
    }
}
