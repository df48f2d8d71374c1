//! `init`, `unseal`, `seal`, `status` and `key`.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Code, Result,
    api::{KeyRotate, Shares, Status, SysInit, SysResetUnseal, SysSeal, SysStatus, SysUnseal},
    client::Client,
    names::Subject,
    private_file::{self, Draft},
    secret::SecretText,
};

use super::{Session, input, session, shares};
use crate::present::describe;

#[derive(clap::Args)]
pub struct Init {
    /// How many shares to make
    #[arg(long, value_name = "N", default_value_t = 5)]
    shares: u8,
    /// How many of them open the vault
    #[arg(long, value_name = "M", default_value_t = 3)]
    threshold: u8,
    /// The first operator's name
    #[arg(long, value_name = "NAME")]
    owner: Option<Subject>,
    /// Read the owner's password from a file, and not from a prompt or standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Write each share to a file of its own in this folder, and print none
    #[arg(long, value_name = "DIR")]
    share_dir: Option<PathBuf>,
    /// Start again on a vault that has never been unsealed
    #[arg(long)]
    replace: bool,
}

#[derive(clap::Args)]
pub struct Unseal {
    /// Files that hold shares, or folders of such files
    #[arg(value_name = "FILE_OR_DIR")]
    sources: Vec<PathBuf>,
    /// Forget the shares given so far (as the daemon's own user)
    #[arg(long, conflicts_with = "sources")]
    reset: bool,
}

#[derive(clap::Subcommand)]
pub enum Key {
    /// Make a new key-encryption key and re-wrap every data key; the shares stay as they are
    Rotate,
}

pub fn init(session: &Session, arguments: Init) -> Result<()> {
    let Init { shares, threshold, owner, password_file, share_dir, replace } = arguments;
    let mut client = session.connect()?;
    let owner = owner.map_or_else(|| input::ask("owner's name", "--owner"), Ok)?;
    let password = input::new_password(password_file.as_deref())?;
    let files = share_dir.as_deref().map(|folder| share_files(folder, shares)).transpose()?;

    let made = client.call(&SysInit { shares, threshold, owner, password, replace })?;
    let kept = match &files {
        Some(files) => write_shares(session, files, &made),
        None if session.out.json => session.out.json(&made),
        None => made
            .shares
            .iter()
            .try_for_each(|share| session.out.raw(format!("{}\n", share.expose()).as_bytes())),
    };
    kept.map_err(|error| {
        error.hint("the vault holds nothing yet; start again with `bursar init --replace`")
    })?;
    session.out.say(&format!(
        "vault {} is created, and sealed; any {threshold} of the {shares} shares open it",
        made.vault_id
    ));
    session.out.say(
        "give each share to a different person: they are not shown again. Next: `bursar unseal`",
    );
    Ok(())
}

/// Finds out that the files can be written before the vault depends on them.
fn share_files(folder: &Path, count: u8) -> Result<Vec<PathBuf>> {
    private_file::folder(folder)?;
    let files: Vec<_> =
        (1..=count).map(|number| folder.join(format!("share-{number}.txt"))).collect();
    for file in &files {
        if file.exists() {
            return Err(Code::Conflict
                .error(format!("{} exists already", file.display()))
                .hint("name an empty folder"));
        }
        Draft::new(file)?;
    }
    Ok(files)
}

fn write_shares(session: &Session, files: &[PathBuf], made: &Shares) -> Result<()> {
    for (file, share) in files.iter().zip(&made.shares) {
        Draft::holding(file, format!("{}\n", share.expose()).as_bytes())?.create()?;
    }
    let report = serde_json::json!({ "vault_id": made.vault_id, "threshold": made.threshold, "files": files });
    session.out.done(&report, &format!("wrote {} share files", files.len()))
}

pub fn unseal(session: &Session, Unseal { sources, reset }: Unseal) -> Result<()> {
    let mut client = session.connect()?;
    if reset {
        return session
            .out
            .done(&client.call(&SysResetUnseal {})?, "the shares given so far are forgotten");
    }
    // Read first: in `bursar init | bursar unseal`, the vault exists only once the shares have come.
    let prompts = sources.is_empty() && input::is_interactive();
    let read = (!prompts).then(|| shares::read(session, sources));
    let mut status = client.call(&SysStatus {})?;
    if !status.initialized {
        return Err(session::uninitialized());
    }
    if prompts {
        let prompted = prompt_for_shares(session, &mut client, &mut status);
        input::discard_paste();
        prompted?;
    } else if let Some(read) = read.filter(|_| status.sealed) {
        give_shares(session, &mut client, &mut status, read?)?;
    }
    let needed = status.threshold.saturating_sub(status.progress);
    let message = if status.sealed {
        format!(
            "still sealed: {} of {} shares given, {needed} more needed",
            status.progress, status.threshold
        )
    } else {
        "the vault is unsealed".to_owned()
    };
    session.out.done(&status, &message)
}

fn prompt_for_shares(session: &Session, client: &mut Client, status: &mut Status) -> Result<()> {
    while status.sealed {
        let typed = shares::prompt(usize::from(status.progress) + 1, status.threshold)?;
        if typed.is_empty() {
            *status = client.call(&SysStatus {})?;
            break;
        }
        let typed = typed.into_iter().map(|share| (None, share)).collect();
        match give_shares(session, client, status, typed) {
            Err(error) if error.code == Code::InvalidShare => session.out.error(&error),
            given => given?,
        }
    }
    Ok(())
}

/// A refused share is reported and the rest are still given. It is an error only if the vault stays sealed.
fn give_shares(
    session: &Session,
    client: &mut Client,
    status: &mut Status,
    shares: Vec<(Option<String>, SecretText)>,
) -> Result<()> {
    let mut refused = None;
    for (place, share) in shares {
        if !status.sealed {
            break;
        }
        match client.call(&SysUnseal { share }) {
            Ok(now) => *status = now,
            Err(error) if error.code == Code::InvalidShare => {
                let error = place.into_iter().fold(error, bursar_shared::Error::within);
                refused.replace(error).inspect(|earlier| session.out.error(earlier));
                // Others may have given theirs while this one was being typed.
                *status = client.call(&SysStatus {})?;
            }
            Err(error) => return Err(error),
        }
    }
    match refused {
        Some(error) if status.sealed => Err(error.hint(format!(
            "{} of {} shares are in, and still count",
            status.progress, status.threshold
        ))),
        Some(error) => {
            session.out.say(&format!("skipped: {}", error.message));
            Ok(())
        }
        None => Ok(()),
    }
}

/// With a login where there is one, so that the audit row names the person; else as the daemon's own user.
pub fn seal(session: &Session) -> Result<()> {
    let mut client = session.operator().or_else(|_| session.connect())?;
    session.out.done(&client.call(&SysSeal {})?, "the vault is sealed, and every login has ended")
}

pub fn status(session: &Session) -> Result<()> {
    let status = session.connect()?.call(&SysStatus {})?;
    session.out.sheet(&status, |sheet| describe::status(sheet, &status))
}

pub fn key(session: &Session, Key::Rotate: Key) -> Result<()> {
    let mut client = session.operator()?;
    let rotated = session
        .out
        .with_progress(|report| client.call_with_progress(&KeyRotate { progress: true }, report))?;
    session
        .out
        .done(&rotated, &format!("every data key is now under key version {}", rotated.kek_version))
}
