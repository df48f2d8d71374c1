//! `bursard takeover`: downloads the replica with Litestream, installs it, and starts the daemon.
//!
//! This process never holds a key. It is not confined, because it runs other programs.

use std::{
    ffi::OsString,
    os::unix::process::CommandExt,
    path::{self, Path},
    process::Command,
};

use bursar_config::{Config, ReplicaConfig};
use bursar_server::{
    Startup,
    takeover::{CheckedReplica, require_no_vault},
    terminal::say,
};
use bursar_shared::{Code, Result, api::MemoryLock, error::OrFail, private_file, time::Time};

use crate::child::launcher;

const UNIT: &str = "bursard.service";

#[derive(clap::Args)]
pub struct Takeover {
    /// Take the replica as it was at this time, such as 2026-03-01T12:00:00Z [default: its newest state]
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    /// Go on although the replica's audit chain is broken; the next unseal raises an alarm
    #[arg(long)]
    accept_broken_chain: bool,
    /// Only download and check the replica, and say how recent it is
    #[arg(long, conflicts_with = "no_start")]
    check: bool,
    /// Install the replica, and leave the daemon stopped
    #[arg(long)]
    no_start: bool,
}

/// `path_flags` are the options that name the daemon's config, state directory and socket.
pub fn run(
    arguments: &Takeover,
    config: Config,
    memory_lock: MemoryLock,
    path_flags: &[OsString],
) -> Result<()> {
    let state_dir = path::absolute(&config.state_dir).or_fail("find the state directory")?;
    if !arguments.check {
        require_no_vault(&state_dir)?;
    }
    private_file::folder(&state_dir)?;
    let downloads = tempfile::Builder::new().prefix(".takeover-").tempdir_in(&state_dir);
    let downloads = downloads.or_fail(format_args!("write in {}", state_dir.display()))?;
    let file = downloads.path().join("vault.db");
    download(&config.replica.clone().unwrap_or_default(), arguments.at, &state_dir, &file)?;
    let replica = CheckedReplica::new(&file, arguments.accept_broken_chain)?;
    if arguments.check {
        return Ok(());
    }

    // The package starts a daemon on a standby too. It holds no vault, but it does hold the lock.
    let is_a_unit = path_flags.is_empty() && nix::unistd::geteuid().is_root() && is_installed();
    if is_a_unit {
        systemctl("stop")?;
    }
    replica.install(Startup { config, memory_lock, launcher: launcher::start_thread()? })?;
    drop(downloads);
    if arguments.no_start {
        say("start the daemon, then `bursar unseal` with the same shares");
        return Ok(());
    }
    say("the daemon starts sealed; `bursar unseal` opens it with the same shares");
    if is_a_unit {
        return systemctl("start");
    }
    let program = std::env::current_exe().or_fail("find this program")?;
    Err(Command::new(program).args(path_flags).exec()).or_fail("start the daemon")
}

/// Litestream inherits the environment, which may hold the storage's credentials, and prints its
/// own errors.
fn download(
    replica: &ReplicaConfig,
    at: Option<Time>,
    state_dir: &Path,
    file: &Path,
) -> Result<()> {
    let mut restore = Command::new(&replica.litestream);
    restore.args(["restore", "-config"]).arg(&replica.litestream_config).arg("-o").arg(file);
    restore.args(at.iter().flat_map(|time| ["-timestamp".to_owned(), time.to_string()]));
    let database = state_dir.join("vault.db");
    let status = restore.arg(&database).stdout(std::io::stderr()).status().map_err(|cause| {
        Code::Failed.error(format!("cannot run {}: {cause}", replica.litestream.display())).hint(
            "install Litestream, or give its path as `litestream` in the config's [replica] table",
        )
    })?;
    if status.success() && file.exists() {
        return Ok(());
    }
    Err(Code::Failed
        .error("Litestream could not download the replica; nothing was installed")
        .hint(format!(
            "check that {} lists {} with its replica, and that the storage can be reached",
            replica.litestream_config.display(),
            database.display()
        )))
}

fn is_installed() -> bool {
    let show = ["show", "--value", "--property", "LoadState", UNIT];
    Path::new("/run/systemd/system").exists()
        && Command::new("systemctl").args(show).output().is_ok_and(|out| out.stdout == b"loaded\n")
}

fn systemctl(verb: &str) -> Result<()> {
    let doing = format!("{verb} {UNIT}");
    match Command::new("systemctl").args([verb, UNIT]).status().or_fail(&doing)? {
        status if status.success() => Ok(()),
        status => Err(status).or_fail(doing),
    }
}
