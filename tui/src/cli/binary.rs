//! `bursar binary`: manages the allowlist of executables, and lists the connected ones.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    api::{BinaryAdd, BinaryHash, BinaryList, BinaryRemove, BinaryUpdate, ConnectionList},
    error::OrFail,
    names::Note,
};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use super::session::Session;
use crate::present::{TimeFormatter, enrolment};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Allow an executable. The first one turns the allowlist on
    Add {
        #[command(flatten)]
        program: Program,
        /// What it is [default: the file's path]
        #[arg(long)]
        label: Option<Note>,
    },
    /// List the allowed executables
    List,
    /// Refuse an executable, and keep its entry
    Disable(Program),
    /// Allow a disabled executable again
    Enable(Program),
    /// Remove an entry. The last one turns the allowlist off
    #[command(alias = "delete")]
    Remove(Program),
    /// List open connections with their executables
    Connections {
        /// Also agents' programs that were lately refused or have hung up
        #[arg(long)]
        recent: bool,
    },
}

#[derive(clap::Args)]
pub struct Program {
    /// A SHA-256, or the path of an executable to hash
    #[arg(value_name = "HASH|FILE")]
    program: PathBuf,
}

impl Program {
    fn given_hash(&self) -> Option<BinaryHash> {
        self.program.to_str()?.parse().ok()
    }

    fn hash(&self) -> Result<BinaryHash> {
        self.given_hash().map_or_else(|| hash_file(&self.program), Ok)
    }
}

fn hash_file(path: &Path) -> Result<BinaryHash> {
    let shown = path.display();
    if !fs::metadata(path).is_ok_and(|metadata| metadata.is_file()) {
        return Err(Code::Usage
            .error(format!("{shown} is neither a file nor a SHA-256 of 64 hexadecimal digits"))
            .hint(
                "give the executable's path, or a hash from `bursar binary connections --recent`",
            ));
    }
    let reading = format!("read {shown}");
    let mut file = File::open(path).or_fail(&reading)?;
    let (mut hasher, mut buffer, mut first) = (Sha256::new(), vec![0; 64 << 10], true);
    while let count @ 1.. = file.read(&mut buffer).or_fail(&reading)? {
        // The daemon hashes a script's interpreter, so allowing the script would lock out every
        // agent.
        if std::mem::take(&mut first) && buffer.starts_with(b"#!") {
            return Err(Code::Usage
                .error(format!("{shown} is a script, and the daemon sees only its interpreter"))
                .hint("add the program that opens the socket: `bursar`, or the interpreter"));
        }
        hasher.update(&buffer[..count]);
    }
    HEXLOWER.encode(&hasher.finalize()).parse().or_fail(&reading)
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (out, times) = (&session.out, TimeFormatter::local());
    let switch = |program: Program, enabled: bool, word: &str| {
        let update = BinaryUpdate { sha256: program.hash()?, enabled: Some(enabled), label: None };
        out.done(&session.operator()?.call(&update)?, &format!("{word} {}", update.sha256))
    };
    match command {
        Command::Add { program, label } => {
            let path = program.given_hash().is_none().then(|| program.program.to_string_lossy());
            let label = label.or_else(|| path?.parse().ok());
            let (sha256, mut client) = (program.hash()?, session.operator()?);
            let added = client.call(&BinaryAdd { sha256, label })?;
            let listed = client.call(&BinaryList { limit: Some(2), cursor: None });
            if !out.json && listed.is_ok_and(|page| page.items.len() == 1) {
                out.message(enrolment::ALLOWLIST_ON);
            }
            out.done(&added, &format!("allowed {}", added.sha256))
        }
        Command::List => {
            let page = session.operator()?.list(BinaryList::default(), usize::MAX)?;
            let none = "the allowlist is empty, so agents may run any program";
            out.table(&page, none, ["SHA-256", "STATUS", "LABEL"], |binary| {
                [
                    binary.sha256.to_string(),
                    if binary.enabled { "allowed" } else { "disabled" }.into(),
                    or_dash(binary.label.as_ref()),
                ]
            })
        }
        Command::Disable(program) => switch(program, false, "disabled"),
        Command::Enable(program) => switch(program, true, "enabled"),
        Command::Remove(program) => {
            let remove = BinaryRemove { sha256: program.hash()? };
            let left = session.operator()?.call(&remove)?;
            let off = if left.entries == 0 { "; the allowlist is now off" } else { "" };
            out.done(&left, &format!("removed {}{off}", remove.sha256))
        }
        Command::Connections { recent } => {
            let query = ConnectionList { recent, ..ConnectionList::default() };
            let page = session.operator()?.list(query, usize::MAX)?;
            let titles =
                ["STATE", "SINCE", "SUBJECT", "FROM", "PID", "BINARY", "SHA-256", "PROGRAM"];
            out.table(
                &page,
                "no connections; --recent adds those that have ended",
                titles,
                |connection| {
                    [
                        connection.state.to_string(),
                        times.age(connection.since),
                        or_dash(connection.subject.as_ref()),
                        connection.caller.to_string(),
                        or_dash(connection.caller.pid),
                        or_dash(connection.binary),
                        or_dash(
                            connection
                                .claimed_sha256
                                .as_ref()
                                .map(|hash| format!("claimed:{hash}"))
                                .or_else(|| connection.caller.exe_sha256.clone()),
                        ),
                        or_dash(connection.caller.exe.as_ref()),
                    ]
                },
            )
        }
    }
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}
