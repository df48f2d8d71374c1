//! Downloads a backup from the daemon in parts.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Error, Result,
    api::{BackupCreate, BackupFinish, BackupInfo, BackupRead},
    client::Client,
    draft::Draft,
    error::OrFail,
    time::Time,
};

/// The `reason` of an error that leaves a whole backup behind.
const UNRECORDED: &str = "unrecorded_backup";

type OnProgress<'a> = &'a mut dyn FnMut(u64, u64);

/// Returns a path in `folder` whose name holds the time.
pub fn default_path(folder: &Path, now: Time) -> PathBuf {
    folder.join(format!("bursar-{}.backup", now.compact()))
}

/// Returns the file to write for `target`, which may name a file or a folder.
pub fn resolve_target(target: PathBuf, now: Time) -> Result<PathBuf> {
    if target.is_dir() {
        return Ok(default_path(&target, now));
    }
    if target.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(Code::Failed
            .error(format!("there is no folder {}", target.display()))
            .hint("mount or make it first"));
    }
    Ok(target)
}

fn fetch(client: &mut Client, output: &mut dyn Write, report: OnProgress) -> Result<BackupFinish> {
    let BackupInfo { id, parts, .. } =
        client.call_with_progress(&BackupCreate { progress: true }, &mut *report)?;
    for part in 0..parts {
        let data = client.call(&BackupRead { id: id.clone(), part })?.data_base64;
        output
            .write_all(data.expose())
            .and_then(|()| output.flush())
            .or_fail("write the backup")?;
        report(part + 1, parts);
    }
    Ok(BackupFinish { id })
}

pub fn to_stream(
    client: &mut Client,
    output: &mut dyn Write,
    report: OnProgress,
) -> Result<BackupInfo> {
    let finish = fetch(client, output, report)?;
    client.call(&finish).map_err(|cause| unrecorded(cause, "what went to standard output"))
}

/// Writes the file atomically. The daemon records the backup only after the file is durable.
pub fn to_file(client: &mut Client, path: &Path, report: OnProgress) -> Result<BackupInfo> {
    if path.symlink_metadata().is_ok() {
        return Err(Code::Conflict
            .error(format!("{} exists already", path.display()))
            .hint("a backup never replaces a file; name a new one, or a folder"));
    }
    let mut draft = Draft::new(path)?;
    let finish = fetch(client, draft.file(), report)?;
    draft.create()?;
    let place = std::path::absolute(path).unwrap_or_else(|_| path.into());
    client.call(&finish).map_err(|cause| unrecorded(cause, place.display()))
}

fn unrecorded(cause: Error, place: impl std::fmt::Display) -> Error {
    // If only the reply was lost, the daemon did record it.
    let has_not = if cause.code == Code::Unreachable { "may not have" } else { "has not" };
    cause
        .within(format_args!("{place} is a whole backup, but the daemon {has_not} recorded it"))
        .hint("keep it; for the vault's status to show a backup, take another")
        .with(|details| details.reason = Some(UNRECORDED.into()))
}

/// Whether the backup was written in full before the error.
pub fn is_unrecorded(error: &Error) -> bool {
    error.details.reason.as_deref() == Some(UNRECORDED)
}

pub fn describe(backup: &BackupInfo, place: impl std::fmt::Display) -> String {
    let BackupInfo { bytes, threshold, generation, .. } = backup;
    format!(
        "wrote {bytes} bytes to {place}; any {threshold} shares of generation {generation} open it"
    )
}
