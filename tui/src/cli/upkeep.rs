//! `backup` and `doctor`.

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
    process::ExitCode,
};

use bursar_shared::{Code, Result, api::CheckResult, time::Time};

use super::{Output, Session};
use crate::{backup, doctor, present::keys};

#[derive(clap::Args)]
pub struct Backup {
    /// A new file, a folder to make one in, or - for standard output
    #[arg(value_name = "FILE_OR_DIR", default_value = ".")]
    target: PathBuf,
}

pub fn backup(session: &Session, Backup { target }: Backup) -> Result<()> {
    let (out, mut client) = (&session.out, session.operator()?);
    if target == Path::new("-") {
        if io::stdout().is_terminal() || out.json {
            return Err(Code::Usage
                .error("a backup is binary, and cannot share standard output with a terminal or --json")
                .hint("pipe it to a command, or name a file"));
        }
        Output::require_kept("the backup")?;
        let taken = out.with_progress(|report| {
            backup::to_stream(&mut client, &mut io::stdout().lock(), report)
        })?;
        return out.done(&taken, &backup::in_words(&taken, "standard output"));
    }
    let file = backup::file_for(target, Time::now())?;
    let taken = out.with_progress(|report| backup::to_file(&mut client, &file, report))?;
    let mut report = serde_json::json!(taken);
    report["file"] = file.to_string_lossy().into();
    out.done(&report, &backup::in_words(&taken, file.display()))
}

/// A warning is no failure, so that a monitor is woken only by what stops the vault from working.
pub fn doctor(session: &Session) -> Result<ExitCode> {
    let health = doctor::examine(&session.endpoint(), session.home().ok().as_ref());
    session.out.sheet(&health, |sheet| keys::health(sheet, &health))?;
    let is_sound = health.checks.iter().all(|check| check.result != CheckResult::Problem);
    Ok(if is_sound { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

pub fn metrics(session: &Session) -> Result<()> {
    let metrics = session.operator()?.call(&bursar_shared::api::SysMetrics {})?;
    match session.out.json {
        true => session.out.json(&metrics),
        false => metrics.exposition().lines().try_for_each(|line| session.out.line(line)),
    }
}
