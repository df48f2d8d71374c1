//! The command line of `bursard`, and the order of the key holder's first steps.

use std::{path::PathBuf, process::ExitCode};

use bursar_config::Config;
use bursar_os::{Profile, confinement::apply::confine, hardening::harden};
use bursar_server::{
    Restore, Startup,
    daemon::{check_config, run_daemon},
    restore,
    terminal::say,
};
use bursar_shared::Result;
use clap::{CommandFactory, Parser};

use crate::child::{self, launcher};

/// Keep a machine's secrets in a sealed vault, and serve them on a Unix socket
#[derive(Parser)]
#[command(name = "bursard", version)]
struct Arguments {
    /// The config file [default: /etc/bursar/bursard.toml for root, else in the XDG config folder]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the vault and logs live [default: /var/lib/bursar for root, else in the XDG data folder]
    #[arg(long, global = true, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The socket to serve [default: /run/bursar/bursar.sock for root, else in the XDG runtime folder]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Check the config file, and start nothing
    Check,
    /// Put a backup into a state directory that holds no vault, with a quorum of its shares
    Restore(Restore),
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

fn run(arguments: Arguments) -> Result<()> {
    let memory_lock = harden()?;
    // The launcher starts before there is a filter to inherit, and before any secret has been read.
    let launcher = launcher::start_process()?;
    let config = Config::load(arguments.config, arguments.state_dir, arguments.socket)?;
    // There is only one thread so far, so the filter covers every later one.
    confine(Profile::KeyHolder)?;
    let startup = Startup { config, memory_lock, launcher };
    match arguments.command {
        None => run_daemon(startup),
        Some(Command::Check) => check_config(startup),
        Some(Command::Restore(arguments)) => restore::run(arguments, startup),
    }
}
