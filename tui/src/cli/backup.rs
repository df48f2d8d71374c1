//! `bursar backup`: writes an encrypted snapshot of the vault.

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use bursar_shared::{Code, Result, time::Time};

use super::session::Session;
use crate::{files::backup, present::Output};

#[derive(clap::Args)]
pub struct Backup {
    /// A new file, a folder to make one in, or - for standard output
    #[arg(value_name = "FILE_OR_DIR", default_value = ".")]
    target: PathBuf,
}

pub fn run(session: &Session, Backup { target }: Backup) -> Result<()> {
    let (out, mut client) = (&session.out, session.operator()?);
    if target == Path::new("-") {
        if io::stdout().is_terminal() || out.json {
            return Err(Code::Usage
                .error("a backup is binary, and cannot share standard output with a terminal or --json")
                .hint("pipe it to a command, or name a file"));
        }
        Output::require_real_stdout("the backup")?;
        let taken = out.with_progress(|report| {
            backup::to_stream(&mut client, &mut io::stdout().lock(), report)
        })?;
        return out.done(&taken, &backup::describe(&taken, "standard output"));
    }
    let file = backup::resolve_target(target, Time::now())?;
    let taken = out.with_progress(|report| backup::to_file(&mut client, &file, report))?;
    let mut report = serde_json::json!(taken);
    report["file"] = file.to_string_lossy().into();
    out.done(&report, &backup::describe(&taken, file.display()))
}
