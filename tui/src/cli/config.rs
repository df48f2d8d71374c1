//! `bursar config`: the vault's set-up as a file that can be reviewed and applied again.

use std::{path::PathBuf, process::ExitCode};

use bursar_shared::{
    Result,
    api::{ConfigExport, SetupAction, SetupChanges},
};

use super::session::Session;
use crate::{
    files::setup::{self, SetupFile},
    present::{describe, text::count},
};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Print the namespaces, agents, policies, routes, roles, channels and standing grants as TOML
    Export,
    /// Show what applying a file would change
    Diff {
        #[command(flatten)]
        source: Source,
        /// Exit with 1 if anything would change
        #[arg(long)]
        exit_code: bool,
    },
    /// Make the vault match a file, in one transaction
    Apply(Source),
}

#[derive(clap::Args)]
pub struct Source {
    /// The set-up; - for standard input
    file: PathBuf,
    /// Also remove what the file leaves out
    #[arg(long)]
    prune: bool,
}

pub fn run(session: &Session, command: Command) -> Result<ExitCode> {
    let (source, applies, exit_code) = match command {
        Command::Export => return export(session).map(|()| ExitCode::SUCCESS),
        Command::Diff { source, exit_code } => (source, false, exit_code),
        Command::Apply(source) => (source, true, false),
    };
    let (file, mut client) = (SetupFile::read(&source.file, source.prune)?, session.operator()?);
    let mut changes = client.call(&file.diff()).map_err(|error| file.locate(error))?;
    if applies {
        changes = client
            .call(&file.apply(&changes)?)
            .map_err(|error| file.locate(error).within("nothing was applied"))?;
    }
    session.out.document(&changes, |doc| describe::setup_changes(doc, &changes))?;
    session.out.message(&summary(&changes, applies));
    Ok(ExitCode::from(u8::from(exit_code && !changes.changes.is_empty())))
}

fn export(session: &Session) -> Result<()> {
    let exported = session.operator()?.call(&ConfigExport {})?;
    if session.out.json {
        session.out.json(&exported)
    } else {
        session.out.raw(setup::to_text(&exported)?.as_bytes())
    }
}

fn summary(changes: &SetupChanges, applies: bool) -> String {
    match changes.changes.iter().filter(|change| change.action != SetupAction::Wait).count() {
        0 => "there is nothing to change".into(),
        number if applies => format!("made {}", count(number, "change")),
        number => format!("applying it would make {}", count(number, "change")),
    }
}
