//! Takes shares from a hidden prompt, standard input, files or folders.

use std::{
    fs,
    path::{Path, PathBuf},
};

use bursar_shared::{Code, Result, decode, error::OrFail, secret::SecretText};

use super::{Session, input};
use crate::share_text;

/// What was typed or pasted; nothing if the person wants to stop.
pub fn prompt(number: usize, threshold: u8) -> Result<Vec<SecretText>> {
    loop {
        let mut text =
            input::hidden(&format!("share {number} of {threshold} (hidden; empty to stop): "))?;
        // A share that was wrapped in a message arrives as several lines.
        while let Some(symbols) = share_text::unfinished(text.expose()) {
            let more = input::hidden(&format!(
                "  {symbols} of {} symbols; go on, or Enter to send: ",
                share_text::SYMBOLS
            ))?;
            if more.expose().is_empty() && !input::paste_goes_on() {
                break;
            }
            text = format!("{} {}", text.expose(), more.expose()).into();
        }
        if !text.expose().trim().is_empty() {
            return Ok(share_text::typed(text.expose()));
        }
        if !input::paste_goes_on() {
            return Ok(Vec::new());
        }
    }
}

/// Each share in the files, in the folders' files, or on standard input, with where it was found.
pub fn read(session: &Session, sources: Vec<PathBuf>) -> Result<Vec<(Option<String>, SecretText)>> {
    let mut files = Vec::new();
    for source in sources {
        if !source.exists() && !share_text::find(&source.to_string_lossy()).is_empty() {
            return Err(Code::Usage
                .error("a share is never taken as an argument, where other users and the shell's history can see it")
                .hint("run `bursar unseal` alone and paste it at the prompt"));
        }
        if source.is_dir() {
            let entries =
                fs::read_dir(&source).or_fail(format_args!("read {}", source.display()))?;
            let mut inside: Vec<_> =
                entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file()).collect();
            inside.sort();
            files.extend(inside);
            if files.is_empty() {
                return Err(Code::Failed.error(format!("{} holds no files", source.display())));
            }
        } else {
            files.push(source);
        }
    }
    if files.is_empty() {
        files.push("-".into());
    }
    let mut shares = Vec::new();
    for file in &files {
        let place = if file == Path::new("-") {
            "standard input".to_owned()
        } else {
            file.display().to_string()
        };
        match shares_in(file).map_err(|error| error.within(&place)) {
            Ok(found) => shares.extend(found.into_iter().map(|share| (Some(place.clone()), share))),
            Err(error) if files.len() > 1 => session.out.say(&format!("skipped: {error}")),
            Err(error) => return Err(error),
        }
    }
    if shares.is_empty() { Err(no_share()) } else { Ok(shares) }
}

fn shares_in(file: &Path) -> Result<Vec<SecretText>> {
    // Shares are ASCII, so a label in some other encoding beside one does no harm.
    let bytes = decode::normalize(&input::bytes(Some(file), 1 << 20)?)?;
    Some(share_text::find(&String::from_utf8_lossy(&bytes)))
        .filter(|found| !found.is_empty())
        .ok_or_else(no_share)
}

fn no_share() -> bursar_shared::Error {
    Code::InvalidShare.error("no share was found").hint("a share starts with bsr_share_")
}
