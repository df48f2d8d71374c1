//! `bursar passphrase`: sets or removes the vault's passphrase. It also offers a new one after a
//! recovery.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Code, Result,
    api::{PassphraseRemove, PassphraseSet, Status, SysStatus},
    client::Client,
};

use super::{input, login, session::Session, share_input};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Set or change it, as an owner, with the current one or a quorum of shares
    Set {
        /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
        #[arg(value_name = "FILE_OR_DIR")]
        sources: Vec<PathBuf>,
        /// Read the new passphrase from a file
        #[arg(long, value_name = "FILE")]
        passphrase_file: Option<PathBuf>,
        /// Read the current passphrase from a file; no shares are then needed
        #[arg(long, value_name = "FILE", conflicts_with = "sources")]
        current_file: Option<PathBuf>,
    },
    /// Leave the shares as the only way in, as an owner, with a quorum of them
    #[command(alias = "delete")]
    Remove {
        /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
        #[arg(value_name = "FILE_OR_DIR")]
        sources: Vec<PathBuf>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let mut client = session.operator()?;
    let status = client.call(&SysStatus {})?;
    // Just after a recovery, no shares are needed, because a quorum has just opened the vault.
    let is_proved = |sources: &[PathBuf]| sources.is_empty() && status.recovery_until.is_some();
    match command {
        Command::Set { sources, passphrase_file, current_file } => {
            let mut current =
                current_file.map(|file| input::password(Some(&file), "")).transpose()?;
            let mut quorum = Vec::new();
            if current.is_none() && !is_proved(&sources) {
                if sources.is_empty() && !input::is_interactive() && passphrase_file.is_none() {
                    return Err(Code::Usage
                        .error("standard input can carry only one secret")
                        .hint("name the shares' files or --current-file, or give the new one with --passphrase-file"));
                }
                if sources.is_empty() && input::is_interactive() && status.passphrase {
                    let typed =
                        input::hidden("current passphrase (empty to give shares instead): ")?;
                    current = Some(typed).filter(|typed| !typed.expose().is_empty());
                }
                if current.is_none() {
                    quorum = share_input::collect(session, &mut client, sources)?;
                }
            }
            set(session, &mut client, passphrase_file.as_deref(), |passphrase| PassphraseSet {
                passphrase,
                current,
                shares: quorum,
            })
        }
        Command::Remove { sources } => {
            let is_needed = status.passphrase && !is_proved(&sources);
            let shares = if is_needed {
                share_input::collect(session, &mut client, sources)?
            } else {
                Vec::new()
            };
            session.out.done(
                &client.call(&PassphraseRemove { shares })?,
                "only the shares open the vault now; delete the passphrase's file, if the daemon has one",
            )
        }
    }
}

fn set(
    session: &Session,
    client: &mut Client,
    file: Option<&Path>,
    params: impl FnOnce(bursar_shared::secret::SecretText) -> PassphraseSet,
) -> Result<()> {
    let status = client.call(&params(input::new_secret(file, "passphrase")?))?;
    session.out.done(
        &status,
        "the passphrase is set; if the daemon reads it from a file at start, update that too",
    )
}

/// Offers to set a new passphrase. An error is only printed, because the unseal has already
/// succeeded.
pub fn offer_after_recovery(session: &Session, client: &mut Client, status: &Status) {
    let Some(until) = status.recovery_until else { return };
    session.out.message(&format!(
        "this was a recovery, and an alarm records it. Until {until}, an owner can run `bursar passphrase set` without the shares"
    ));
    let question = "set a new passphrase now, with an owner's login? [y/N]";
    let is_wanted = || {
        input::ask::<String>(question, "")
            .is_ok_and(|answer| answer.to_lowercase().starts_with('y'))
    };
    if session.out.json || !is_wanted() {
        return;
    }
    let outcome =
        login::prompt_for_login(None, None).and_then(|login| client.call(&login)).and_then(|_| {
            let params =
                |passphrase| PassphraseSet { passphrase, current: None, shares: Vec::new() };
            let outcome = set(session, client, None, params);
            let _ = client.call(&bursar_shared::api::AuthLogout {});
            outcome
        });
    outcome.unwrap_or_else(|error| session.out.error(&error));
}
