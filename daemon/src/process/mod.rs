//! The daemon as a process: its command line, start-up and shutdown.

mod account;
pub mod child;
mod config;
pub(crate) mod linux;
mod logging;
mod restore;
mod socket;
mod state_dir;
mod systemd;

use std::{io::Write, path::PathBuf, process::ExitCode, sync::Arc, thread};

use bursar_shared::{Result, api::MemoryLock, error::OrFail, escape::visible, time::Time};
use clap::{CommandFactory, Parser};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub use self::{config::Config, linux::end_with_parent};
pub(crate) use self::{
    config::{Place, span},
    state_dir::StateDir,
};
use crate::{
    audit::anchor::Anchors,
    crypto,
    engine::{Clocks, Engine, Environment},
    gateway, housekeeping, notify, rpc, seal,
};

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
    Restore(restore::Restore),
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

fn say(message: &str) {
    let _ = writeln!(std::io::stderr(), "{}", visible(message));
}

fn run(arguments: Arguments) -> Result<()> {
    let memory_lock = linux::harden()?;
    let config = Config::load(arguments.config, arguments.state_dir, arguments.socket)?;
    match arguments.command {
        None => run_daemon(config, memory_lock),
        Some(Command::Restore(arguments)) => restore::run(arguments, config, memory_lock),
        Some(Command::Check) => {
            seal::passphrase::check_file(&config)?;
            config
                .gateway
                .iter()
                .try_for_each(|own| gateway::check_certificate(own, Time::now()))?;
            say(&match &config.file {
                Some(file) => format!("{} is in order", file.display()),
                None => "there is no config file, so the defaults apply".into(),
            });
            Ok(())
        }
    }
}

fn run_daemon(config: Config, memory_lock: MemoryLock) -> Result<()> {
    let state_dir = StateDir::lock(&config.state_dir)?;
    let _flush_logs = logging::start(&config)?;
    let runtime = runtime()?;
    let stop = CancellationToken::new();
    runtime.block_on(async {
        stop_on_signals(&stop)?;
        Daemon::open_locked(config, state_dir, Clocks::system(), memory_lock)?.serve(stop).await
    })
}

fn runtime() -> Result<tokio::runtime::Runtime> {
    // The writer thread does most of the work of a call, so it is left a core of its own.
    let workers = thread::available_parallelism().map_or(1, |cores| cores.get() - 1).clamp(1, 4);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(workers)
        .max_blocking_threads(16)
        .on_thread_park(crypto::scrub_stack)
        .on_thread_stop(crypto::scrub_stack)
        .enable_all()
        .build()
        .or_fail("start threads")
}

fn stop_on_signals(stop: &CancellationToken) -> Result<()> {
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut arrivals, stop) = (signal(kind).or_fail("handle signals")?, stop.clone());
        tokio::spawn(async move { arrivals.recv().await.inspect(|()| stop.cancel()) });
    }
    // A closed terminal must not seal the vault, and a file-size limit is only a full disk.
    for kind in [SignalKind::hangup(), SignalKind::from_raw(nix::libc::SIGXFSZ)] {
        drop(signal(kind).or_fail("handle signals")?);
    }
    Ok(())
}

/// An opened vault with its socket bound.
pub struct Daemon {
    engine: Arc<Engine>,
    socket: socket::Socket,
}

impl Daemon {
    /// A daemon inside the calling process, on the caller's clocks and without process hardening.
    /// It serves until `stop` returns. Tests use it to move time.
    pub fn run_embedded(
        config: Config,
        clocks: Clocks,
        stop: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let state_dir = StateDir::lock(&config.state_dir)?;
        let token = CancellationToken::new();
        let guard = token.clone().drop_guard();
        thread::spawn(move || {
            let _cancel_on_return = guard;
            stop();
        });
        runtime()?.block_on(async {
            Self::open_locked(config, state_dir, clocks, MemoryLock::Keys)?.serve(token).await
        })
    }

    fn open_locked(
        config: Config,
        state_dir: StateDir,
        clocks: Clocks,
        lock: MemoryLock,
    ) -> Result<Self> {
        let engine = Engine::start(Environment::new(config, state_dir, clocks, lock))?;
        let socket = socket::Socket::bind(&engine.env.config)?;
        Ok(Self { engine, socket })
    }

    async fn serve(self, stop: CancellationToken) -> Result<()> {
        let Self { engine, socket } = self;
        // With a full disk the daemon still starts, so that `status` answers and says what is wrong.
        let _ = engine
            .chore("sys.start", |call| {
                call.record();
                Ok(())
            })
            .await;
        tracing::info!("listening on {}; the vault is sealed", engine.env.config.socket.display());

        let anchors = Anchors::start(&engine);
        seal::passphrase::unseal_at_start(&engine).await;
        tokio::join!(
            systemd::report(&engine, &stop),
            rpc::serve(&engine, socket.listener(), &stop),
            crate::broker::proxy::run(&engine, &stop),
            gateway::run(&engine, &stop),
            notify::courier::run(&engine, &stop),
            notify::sealed_hook::run(&engine, &stop),
            housekeeping::run(&engine, &stop)
        );

        drop(socket);
        let _ = engine
            .chore("sys.stop", |call| {
                seal::close(call);
                Ok(())
            })
            .await;
        notify::courier::finish(&engine).await;
        engine.stop().await;
        anchors.finish().await;
        tracing::info!("stopped; the keys are wiped");
        Ok(())
    }
}
