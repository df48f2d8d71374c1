//! Takes shares from files, folders or standard input.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::{Code, Error, Result, decode, error::OrFail, secret::SecretText, share_text, source};

pub fn refuse_as_argument(argument: &Path) -> Result<()> {
    if argument.exists() || share_text::find(&argument.to_string_lossy()).is_empty() {
        return Ok(());
    }
    Err(Code::Usage
        .error("a share is never taken as an argument, where other users and the shell's history can see it")
        .hint("leave it out, and paste it at the prompt"))
}

/// Returns each share with where it was found. If there are several files, one that holds no share
/// is passed to `skipped` and is not an error.
pub fn read(
    sources: Vec<PathBuf>,
    mut skipped: impl FnMut(Error),
) -> Result<Vec<(String, SecretText)>> {
    let mut files = Vec::new();
    for source in sources {
        refuse_as_argument(&source)?;
        files.extend(if source.is_dir() { files_in(&source)? } else { vec![source] });
    }
    if files.is_empty() {
        files.push("-".into());
    }
    let mut shares = Vec::new();
    for file in &files {
        let place = source::name(Some(file));
        match shares_in(file).map_err(|error| error.within(&place)) {
            Ok(found) => shares.extend(found.into_iter().map(|share| (place.clone(), share))),
            Err(error) if files.len() > 1 => skipped(error),
            Err(error) => return Err(error),
        }
    }
    if shares.is_empty() { Err(no_share()) } else { Ok(shares) }
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).or_fail(format_args!("read {}", folder.display()))?;
    let mut files: Vec<_> =
        entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file()).collect();
    files.sort();
    if files.is_empty() {
        return Err(Code::Failed.error(format!("{} holds no files", folder.display())));
    }
    Ok(files)
}

fn shares_in(file: &Path) -> Result<Vec<SecretText>> {
    // Shares are ASCII, so a label in some other encoding beside one does no harm.
    let bytes = decode::normalize(&source::bytes(Some(file), 1 << 20)?)?;
    let text = String::from_utf8_lossy(&bytes);
    match share_text::find(&text) {
        found if !found.is_empty() => Ok(found),
        _ if text.contains("BEGIN AGE ENCRYPTED FILE") => Err(Code::InvalidShare
            .error("the share is still encrypted to its holder's key")
            .hint("pipe it in: age --decrypt -i PRIVATE_KEY FILE | ...")),
        _ => Err(no_share()),
    }
}

fn no_share() -> Error {
    Code::InvalidShare
        .error("no share was found")
        .hint(format!("a share starts with {}", share_text::PREFIX))
}
