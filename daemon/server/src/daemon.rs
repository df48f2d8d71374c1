//! The key holder's lifecycle: checking the config, opening the vault, serving, and stopping.

use std::{os::unix::net::UnixStream, sync::Arc};

use bursar_config::{Config, secret_file};
use bursar_engine::{Clocks, Environment};
use bursar_ipc::Launcher;
use bursar_model::{Action, Topic};
use bursar_service::{
    audit::Anchors, housekeeping, notify, seal, start::start_engine, state::Engine,
};
use bursar_shared::{Result, api::MemoryLock};
use bursar_store::StateDir;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::{
    children::{gateway, proxy, restart},
    logging,
    preflight::{self, CheckMode},
    reload::{ProcessControls, Reloader},
    rpc::accept,
    runtime::{new_runtime, stop_on_signals},
    socket::Socket,
    systemd,
    terminal::say,
};

/// What the key holder starts with.
pub struct Startup {
    pub config: Config,
    pub memory_lock: MemoryLock,
    /// The socket to the launcher.
    pub launcher: UnixStream,
}

/// `bursard check`.
pub fn check_config(Startup { config, launcher, .. }: Startup) -> Result<()> {
    if let Some(file) = config.passphrase_source() {
        let is_named = config.passphrase_file.is_some();
        secret_file::line(&file).map_err(|error| {
            if is_named { config.locate(&["passphrase_file"], error) } else { error }
        })?;
    }
    new_runtime()?.block_on(async {
        preflight::check(&config, &Launcher::new(launcher)?.into(), CheckMode::Check).await
    })?;
    say(&match &config.file {
        Some(file) => format!("{} is in order", file.display()),
        None => "there is no config file, so the defaults apply".into(),
    });
    Ok(())
}

/// Serves as a process of its own, with a log, until a signal stops it.
pub fn run_daemon(startup: Startup) -> Result<()> {
    let state_dir = StateDir::lock(&startup.config.state_dir)?;
    let (_flush_logs, log_level) = logging::start(&startup.config)?;
    let stop = CancellationToken::new();
    new_runtime()?.block_on(async {
        let process = ProcessControls { hang_ups: stop_on_signals(&stop)?, log_level };
        serve(startup, state_dir, Clocks::system(), Some(process), stop).await
    })
}

/// Serves inside another program until `stop`. It sets up no logging and no signal handlers.
pub fn run_embedded(startup: Startup, clocks: Clocks, stop: CancellationToken) -> Result<()> {
    let state_dir = StateDir::lock(&startup.config.state_dir)?;
    new_runtime()?.block_on(serve(startup, state_dir, clocks, None, stop))
}

async fn watch_launcher(engine: &Engine, stop: &CancellationToken) {
    if let Some(cause) = stop.run_until_cancelled(engine.services.launcher.ended()).await {
        let warning = format!(
            "{cause}; no notification is sent, and the gateway, the proxy and tasks do not run"
        );
        tracing::error!("{warning}");
        engine.env.warnings.set(Topic::Launcher, warning);
    }
}

async fn serve(
    startup: Startup,
    state_dir: StateDir,
    clocks: Clocks,
    process: Option<ProcessControls>,
    stop: CancellationToken,
) -> Result<()> {
    let Startup { config, memory_lock, launcher } = startup;
    let launcher = Arc::new(Launcher::new(launcher)?);
    preflight::check(&config, &launcher, CheckMode::Start).await?;
    let engine = start_engine(Environment::new(state_dir, clocks, memory_lock), config, launcher)?;
    let socket = Socket::bind(&engine.services.config())?;
    // With a full disk the daemon still starts, so that `status` answers and says what is wrong.
    let _ = engine
        .write_internal(Action::Start, |call| {
            call.record();
            Ok(())
        })
        .await;
    tracing::info!(
        "listening on {}; the vault is sealed",
        engine.services.config().socket.display()
    );

    let anchors = Anchors::start(&engine);
    seal::passphrase::unseal_at_start(&engine).await;
    let ((proxy, proxy_restarts), (gateway, gateway_restarts)) =
        (restart::channel(), restart::channel());
    let reread_certificate = &Notify::new();
    let reloader = Reloader { engine: &engine, process, proxy, gateway, reread_certificate };
    tokio::join!(
        reloader.run(&stop),
        systemd::report(&engine, &stop),
        accept::serve(&engine, socket.listener(), &stop),
        watch_launcher(&engine, &stop),
        proxy::run(&engine, proxy_restarts, &stop),
        gateway::run(&engine, gateway_restarts, reread_certificate, &stop),
        notify::dispatcher::run(&engine, &stop),
        notify::sealed_hook::run(&engine, &stop),
        housekeeping::run(&engine, &stop)
    );

    drop(socket);
    let _ = engine
        .write_internal(Action::Stop, |call| {
            seal::close(call);
            Ok(())
        })
        .await;
    notify::dispatcher::finish(&engine).await;
    engine.stop().await;
    anchors.finish().await;
    tracing::info!("stopped; the keys are wiped");
    Ok(())
}
