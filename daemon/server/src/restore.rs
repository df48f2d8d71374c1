//! `bursard restore`: asks for the shares, restores a backup, and shows its progress.

use std::{
    collections::BTreeMap,
    io::{self, IsTerminal, Write},
    path::PathBuf,
};

use bursar_engine::{Clocks, Environment};
use bursar_ipc::Launcher;
use bursar_keys::{ShareRefusal, ShareSet};
use bursar_model::Action;
use bursar_service::{backup::Backup, seal::rekey, start::start_engine, state::Call};
use bursar_shared::{Code, Result, error::OrFail, secret::SecretText, share_files, share_text};
use bursar_store::StateDir;

use crate::{daemon::Startup, runtime::new_runtime, terminal::say};

#[derive(clap::Args)]
pub struct Restore {
    /// The backup's file
    backup: PathBuf,
    /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
    #[arg(value_name = "FILE_OR_DIR")]
    shares: Vec<PathBuf>,
    /// Only check that the shares open the backup and that it is whole; the daemon may be running
    #[arg(long)]
    check: bool,
}

pub fn run(arguments: Restore, Startup { config, memory_lock, launcher }: Startup) -> Result<()> {
    share_files::refuse_as_argument(&arguments.backup)?;
    let backup = Backup::open(&arguments.backup)?;
    // Check the state directory before anyone is asked for their share.
    let state_dir = (!arguments.check).then(|| StateDir::lock(&config.state_dir)).transpose()?;
    state_dir.iter().try_for_each(|state_dir| backup.require_vacant(state_dir))?;

    let (set, created_at) = (backup.preamble().shares.clone(), backup.preamble().created_at);
    say(&format!(
        "a backup of vault {}, taken {created_at}; any {} of the {} shares of generation {} open it",
        set.vault_id,
        set.threshold,
        set.count(),
        set.generation
    ));
    let verified = backup.verify(&quorum(&set, arguments.shares)?, &mut progress("verifying"))?;
    let Some(state_dir) = state_dir else {
        say("the backup is whole, and these shares open it");
        return Ok(());
    };
    verified.install(&state_dir, &mut progress("writing"))?;
    let folder = state_dir.path().display().to_string();

    let record = move |call: &mut Call| {
        call.record();
        call.note("taken_at", created_at);
        call.note("generation", set.generation);
        rekey::abandon(call)
    };
    new_runtime()?.block_on(async {
        let env = Environment::new(state_dir, Clocks::system(), memory_lock);
        let engine = start_engine(env, config, Launcher::new(launcher)?.into())?;
        let recorded = engine.write_internal(Action::Restore, record).await;
        engine.stop().await;
        recorded.map_err(|error| error.within("the vault is restored, but no audit row says so"))
    })?;
    say(&format!(
        "restored into {folder}; start the daemon, then `bursar unseal` with the same shares"
    ));
    say(&format!("whatever was revoked after {created_at} is valid again: revoke it once more"));
    say("if the shares were replaced since then, rekey again");
    say(
        "if the passphrase was changed or removed since then, the old one works again: do so once more",
    );
    Ok(())
}

/// Collects a quorum. A refused share is reported, and the other shares still count.
fn quorum(set: &ShareSet, sources: Vec<PathBuf>) -> Result<Vec<SecretText>> {
    let mut good = BTreeMap::new();
    let mut give = |place: &str, text: SecretText| {
        match set.verify(&text) {
            Ok(share) if good.insert(share.number, text).is_none() => {}
            Ok(share) => say(&format!(
                "skipped: {place}{}",
                ShareRefusal::AlreadyGiven(share.number).error()
            )),
            Err(ShareRefusal::OtherGeneration { its, ours }) => say(&format!(
                "skipped: {place}this share is of generation {its}, and the backup needs those of generation {ours}"
            )),
            Err(refusal) => say(&format!("skipped: {place}{}", refusal.error())),
        }
        good.len()
    };
    let (mut given, needed) = (0, usize::from(set.threshold));
    if sources.is_empty() && io::stdin().is_terminal() {
        while given < needed
            && let Some(text) = prompt(given + 1, needed)?
        {
            given = share_text::typed(text.expose())
                .into_iter()
                .fold(given, |_, share| give("", share));
        }
        // The rest of a paste would otherwise reach the shell and its history.
        let _ = nix::sys::termios::tcflush(io::stdin(), nix::sys::termios::FlushArg::TCIFLUSH);
    } else {
        for (place, text) in share_files::read(sources, |error| say(&format!("skipped: {error}")))?
        {
            given = give(&format!("{place}: "), text);
        }
    }
    if given < needed {
        return Err(Code::InvalidShare
            .error(format!("{given} of the {needed} shares that the backup needs were given"))
            .hint("nothing was written; run it again with a quorum"));
    }
    Ok(good.into_values().collect())
}

/// `None` if the person wants to stop. A share that was wrapped in a message takes several lines.
fn prompt(number: usize, needed: usize) -> Result<Option<SecretText>> {
    let (mut text, mut question) =
        (SecretText::from(""), format!("share {number} of {needed} (hidden; empty to stop): "));
    loop {
        let line = SecretText::from(
            rpassword::prompt_password(&question).or_fail("read from the terminal")?,
        );
        text = format!("{} {}", text.expose(), line.expose()).into();
        match share_text::unfinished(text.expose()).filter(|_| !line.expose().is_empty()) {
            Some(symbols) => {
                question = format!("  {symbols} of {} symbols; go on: ", share_text::SYMBOLS)
            }
            None => return Ok(Some(text).filter(|text| !text.expose().trim().is_empty())),
        }
    }
}

fn progress(doing: &'static str) -> impl FnMut(u64, u64) {
    let is_watched = io::stderr().is_terminal();
    move |done, total| {
        if is_watched {
            let end = if done == total { "\n" } else { "" };
            let _ = write!(io::stderr(), "\r{doing}: {done} of {total} MiB{end}");
        }
    }
}
