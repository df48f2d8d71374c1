//! The command line of `bursard`, and the order of the key holder's first steps.

use std::{ffi::OsString, path::PathBuf, process::ExitCode};

use bursar_config::Config;
use bursar_os::{Profile, confinement::apply::confine, hardening::harden};
use bursar_server::{
    Restore, Startup,
    daemon::{check_config, run_daemon},
    restore,
    terminal::say,
};
use bursar_shared::{Result, api::MemoryLock};
use clap::{CommandFactory, Parser};

use crate::{
    child::{self, launcher},
    takeover::{self, Takeover},
};

/// Keep a machine's secrets in a sealed vault, and serve them on a Unix socket
#[derive(Parser)]
#[command(name = "bursard", version)]
struct Arguments {
    #[command(flatten)]
    paths: Paths,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Args)]
struct Paths {
    /// The config file [default: /etc/bursar/bursard.toml for root, else in the XDG config folder]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the vault and logs live [default: /var/lib/bursar for root, else in the XDG data folder]
    #[arg(long, global = true, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The socket to serve [default: /run/bursar/bursar.sock for root, else in the XDG runtime folder]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Paths {
    fn load_config(self) -> Result<Config> {
        Config::load(self.config, self.state_dir, self.socket)
    }

    fn as_flags(&self) -> Vec<OsString> {
        [("--config", &self.config), ("--state-dir", &self.state_dir), ("--socket", &self.socket)]
            .into_iter()
            .filter_map(|(flag, path)| Some([flag.into(), path.clone()?.into()]))
            .flatten()
            .collect()
    }
}

#[derive(clap::Subcommand)]
enum Command {
    /// Check the config file, and start nothing
    Check,
    /// Put a backup into a state directory that holds no vault, with a quorum of its shares
    Restore(Restore),
    /// Make this machine the primary: download the replica, check it, and start sealed
    Takeover(Takeover),
}

/// The definition of `bursard`'s command line.
pub fn command() -> clap::Command {
    Arguments::command()
}

pub fn main() -> ExitCode {
    if std::env::args_os().next().is_some_and(|name| name == child::CHILD) {
        return child::main();
    }
    let Err(error) = run(Arguments::parse()) else { return ExitCode::SUCCESS };
    say(&format!("error: {error}"));
    error.hint.iter().for_each(|hint| say(&format!("hint: {hint}")));
    ExitCode::FAILURE
}

fn run(Arguments { paths, command }: Arguments) -> Result<()> {
    let memory_lock = harden()?;
    match command {
        None => run_daemon(start_key_holder(paths, memory_lock)?),
        Some(Command::Check) => check_config(start_key_holder(paths, memory_lock)?),
        Some(Command::Restore(own)) => restore::run(own, start_key_holder(paths, memory_lock)?),
        Some(Command::Takeover(own)) => {
            let flags = paths.as_flags();
            takeover::run(&own, paths.load_config()?, memory_lock, &flags)
        }
    }
}

fn start_key_holder(paths: Paths, memory_lock: MemoryLock) -> Result<Startup> {
    // The launcher starts before there is a filter to inherit, and before any secret has been read.
    let launcher = launcher::start_process()?;
    let config = paths.load_config()?;
    // There is only one thread so far, so the filter covers every later one.
    confine(Profile::KeyHolder)?;
    Ok(Startup { config, memory_lock, launcher })
}
