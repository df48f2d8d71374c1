//! Reads secrets from a hidden prompt, standard input or a file. No secret is read from an
//! argument.

use std::{
    io::{self, IsTerminal, Write},
    os::fd::AsFd,
    path::Path,
};

use bursar_shared::{
    Code, Result, decode,
    error::OrFail,
    escape::visible,
    limits,
    secret::{SecretBytes, SecretText},
    source,
};
use nix::poll::{PollFd, PollFlags, poll};
use zeroize::Zeroizing;

/// Input that arrives within this gap is taken as part of the same paste. A person types more
/// slowly.
const PASTE_GAP_MILLIS: u8 = 50;

pub fn is_interactive() -> bool {
    io::stdin().is_terminal()
}

pub fn hidden(prompt: &str) -> Result<SecretText> {
    rpassword::prompt_password(prompt).map(SecretText::from).or_fail("read from the terminal")
}

/// Returns whether more pasted text follows the line that a prompt has just read.
pub fn paste_continues() -> bool {
    poll(&mut [PollFd::new(io::stdin().as_fd(), PollFlags::POLLIN)], PASTE_GAP_MILLIS) == Ok(1)
}

/// Discards the rest of a paste, which the shell would otherwise run and keep in its history.
/// Returns whether it held anything but white space.
pub fn discard_paste() -> bool {
    let (mut rest, mut had_text) = (Zeroizing::new([0; 4096]), false);
    while paste_continues()
        && let Ok(count @ 1..) = nix::unistd::read(io::stdin(), &mut *rest)
    {
        had_text |= !rest[..count].trim_ascii().is_empty();
    }
    had_text
}

/// Prompts for a value that is not secret. `option` names the way to give it without a terminal.
pub fn ask<T: std::str::FromStr<Err: std::fmt::Display>>(what: &str, option: &str) -> Result<T> {
    if !is_interactive() {
        return Err(Code::Usage
            .error(format!("the {what} is missing"))
            .hint(format!("give it with {option}")));
    }
    let mut answer = String::new();
    write!(io::stderr(), "{what}: ")
        .and_then(|()| io::stdin().read_line(&mut answer))
        .or_fail("read from the terminal")?;
    answer.trim().parse().map_err(|cause| Code::Usage.error(format!("that is no {what}: {cause}")))
}

/// Asks a user at a terminal to type `word`. Without a terminal, `--yes` is required.
pub fn confirm(warning: &str, word: &str, yes: bool) -> Result<()> {
    if yes {
        return Ok(());
    }
    if !is_interactive() {
        return Err(Code::Usage.error(warning).hint("pass --yes to go ahead"));
    }
    let typed: String = ask(&format!("{warning}. Type {word} to go ahead"), "--yes")?;
    if typed == word { Ok(()) } else { Err(Code::Failed.error("nothing was changed")) }
}

/// Reads a secret's value without changing any byte.
pub fn value(file: Option<&Path>) -> Result<SecretBytes> {
    if file.is_none() && is_interactive() {
        return typed_value();
    }
    Ok(source::bytes(file, limits::VALUE_BYTES)?.to_vec().into())
}

fn typed_value() -> Result<SecretBytes> {
    let line = hidden("value (hidden; for several lines, pipe it in): ")?;
    let problem = match discard_paste() {
        true => "the value has several lines",
        false if line.expose().is_empty() => "the value is empty",
        false => return Ok(SecretBytes::from(&line)),
    };
    Err(Code::Failed
        .error(format!("{problem}, so nothing was stored"))
        .hint("the prompt takes one line; pipe any other value in, or name it with --file"))
}

pub fn password(file: Option<&Path>, prompt: &str) -> Result<SecretText> {
    if file.is_none() && is_interactive() {
        return hidden(prompt);
    }
    let place = file.map_or_else(
        || "the password on standard input".to_owned(),
        |file| file.display().to_string(),
    );
    let password = decode::single_line(&source::bytes(file, 64 << 10)?)
        .map_err(|error| error.within(&place))?;
    // Warn, because an editor may have added the white space and nobody would type it at a prompt.
    if password.expose().trim() != password.expose() {
        let note = format!("note: {place} has white space at one end, which counts as part of it");
        let _ = writeln!(io::stderr(), "{}", visible(&note));
    }
    Ok(password)
}

/// Reads a new password. At a prompt it must be typed twice.
pub fn new_password(file: Option<&Path>) -> Result<SecretText> {
    new_secret(file, "password")
}

pub fn new_secret(file: Option<&Path>, kind: &str) -> Result<SecretText> {
    loop {
        let first = password(file, &format!("new {kind}: "))?;
        if file.is_some() || !is_interactive() {
            return Ok(first);
        }
        let least = limits::PASSWORD_CHARS_MIN;
        // An empty answer goes on to the daemon's refusal, so that a closed terminal ends the loop.
        let problem = if (1..least).contains(&first.expose().chars().count()) {
            format!("that is shorter than {least} characters")
        } else if hidden("again: ")?.expose() != first.expose() {
            "the two differ".into()
        } else {
            return Ok(first);
        };
        let _ = writeln!(io::stderr(), "{problem}; try again");
    }
}
