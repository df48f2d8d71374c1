//! `bursar share`: checks shares and lists their holders.

use std::path::PathBuf;

use bursar_shared::{
    Code, Error, Result,
    api::{Page, ShareCheck, ShareList},
    names::Name,
};

use super::{input, session::Session, share_input};
use crate::present::{TimeFormatter, keys};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Find out whether a share is still good, without unsealing
    Check {
        /// Files that hold shares, or folders of such files [default: a hidden prompt, or standard input]
        #[arg(value_name = "FILE_OR_DIR")]
        sources: Vec<PathBuf>,
    },
    /// List the holders, and when each share was last proved
    List,
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    match command {
        Command::Check { sources } => check(session, sources),
        Command::List => {
            let (page, times) = (
                session.operator()?.list(ShareList::default(), usize::MAX)?,
                TimeFormatter::local(),
            );
            session.out.table(&page, "no shares", ["SHARE", "HOLDER", "LAST PROVED"], |share| {
                [
                    share.number.to_string(),
                    share.holder.as_ref().map_or_else(|| "-".into(), Name::to_string),
                    share.proved_at.map_or_else(|| "never".into(), |time| times.full(time)),
                ]
            })
        }
    }
}

/// Checks every share, and fails if any is refused.
fn check(session: &Session, sources: Vec<PathBuf>) -> Result<()> {
    let mut client = session.connect()?;
    let found = share_input::read(session, sources).unwrap_or_else(|| {
        let typed = share_input::prompt("your share")?;
        input::discard_paste();
        Ok(typed.into_iter().map(|share| (None, share)).collect())
    })?;
    if found.is_empty() {
        return Err(Code::Usage
            .error("no share was given")
            .hint("paste it at the prompt, or name its file"));
    }
    let (mut items, mut refused) = (Vec::new(), None);
    for (place, share) in found {
        match client.call(&ShareCheck { share }) {
            Ok(info) => items.push(info),
            Err(error) => {
                let error = place.into_iter().fold(error, Error::within);
                refused.replace(error).inspect(|earlier| session.out.error(earlier));
            }
        }
    }
    if session.out.json {
        session.out.json(&Page { items, next: None })?;
    } else {
        items.iter().for_each(|share| session.out.message(&keys::good_share(share)));
    }
    refused.map_or(Ok(()), Err)
}
