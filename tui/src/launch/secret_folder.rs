//! The folder in memory that holds a run's `--file` secrets, and the process that removes it if
//! `bursar run` is killed.

use std::{
    env, fs,
    io::{self, PipeWriter, Read},
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Command, ExitCode, Stdio},
};

use bursar_shared::{Result, error::OrFail};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use tempfile::TempDir;

/// The name under which this executable removes a folder.
pub const CLEANER: &str = "bursar-cleaner";
const PREFIX: &str = "bursar-files-";

pub struct SecretFolder {
    folder: TempDir,
    /// The cleaner waits for this to close.
    _running: PipeWriter,
}

impl SecretFolder {
    /// Returns `None` if this user has nowhere in memory to make one.
    pub fn create() -> Result<Option<Self>> {
        let places = env::var_os("XDG_RUNTIME_DIR")
            .map(PathBuf::from)
            .into_iter()
            .chain(["/dev/shm", "/run", "/tmp"].map(PathBuf::from));
        let mut in_memory = places.filter(|place| {
            place.is_absolute()
                && statfs(place).is_ok_and(|system| system.filesystem_type() == TMPFS_MAGIC)
        });
        let private = || fs::Permissions::from_mode(0o700);
        let Some(folder) = in_memory.find_map(|place| {
            tempfile::Builder::new().prefix(PREFIX).permissions(private()).tempdir_in(place).ok()
        }) else {
            return Ok(None);
        };
        let start = || {
            let (has_ended, running) = io::pipe()?;
            let status =
                cleaner_command().arg(folder.path()).arg("detach").stdin(has_ended).status()?;
            if status.success() { Ok(running) } else { Err(io::Error::other(status.to_string())) }
        };
        Ok(Some(Self { _running: start().or_fail("arrange for the files to be removed")?, folder }))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn cleaner_command() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0(CLEANER).env_clear().current_dir("/").stdout(Stdio::null()).stderr(Stdio::null());
    command
}

/// It starts itself again in a session of its own, so that no signal for the run reaches it.
pub fn cleaner() -> ExitCode {
    let is_ours = |folder: &PathBuf| {
        folder.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PREFIX))
    };
    let Some(folder) = env::args_os().nth(1).map(PathBuf::from).filter(is_ours) else {
        return ExitCode::from(2);
    };
    let outcome = match env::args_os().nth(2) {
        Some(_) => nix::unistd::setsid()
            .map_err(io::Error::from)
            .and_then(|_| cleaner_command().arg(folder).spawn().map(drop)),
        None => io::stdin().read_to_end(&mut Vec::new()).and_then(|_| fs::remove_dir_all(folder)),
    };
    outcome.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
