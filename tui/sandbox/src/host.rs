//! Which of the host's folders every sandbox shows: the system, and the person's toolchains.

use std::{
    env, fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Mutex,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

#[rustfmt::skip]
pub const SYSTEM: &[&str] = &[
    "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32", "/etc", "/opt", "/snap",
    "/nix/store", "/nix/var/nix/profiles", "/run/current-system", "/home/linuxbrew",
    "/var/lib/dpkg", "/var/lib/ca-certificates", "/var/cache/fontconfig",
];

/// Below the home folder. None of these is where its tool keeps a login.
#[rustfmt::skip]
const TOOLCHAINS: &[&str] = &[
    ".cargo/bin", ".rustup", ".nvm", ".volta", ".fnm", ".bun/bin", ".bun/install/global", ".deno/bin",
    ".npm-global", ".pyenv", ".rbenv", ".asdf", ".sdkman/candidates", ".ghcup", ".nix-profile",
    "go/bin", ".local/bin", ".local/lib", ".local/pipx/venvs", ".local/share/pipx/venvs",
    ".local/share/uv/python", ".local/share/uv/tools", ".local/share/mise", ".local/share/fnm",
    ".local/share/pnpm", ".local/share/claude",
];

/// The toolchains' folders, and those on `PATH`. Some may not exist.
pub fn toolchains(home: &Path) -> Vec<PathBuf> {
    let mut folders: Vec<_> = TOOLCHAINS.iter().map(|folder| home.join(folder)).collect();
    for programs in env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .filter(|folder| folder.is_absolute())
    {
        // In these layouts the programs are links into the folders beside them.
        if let Some(parent) = programs.parent() {
            let is_environment = programs.ends_with("shims")
                || ["pyvenv.cfg", "conda-meta"].iter().any(|mark| parent.join(mark).exists());
            folders.push(if is_environment || parent.ends_with("node_modules") {
                parent.into()
            } else {
                parent.join("lib/node_modules")
            });
        }
        folders.push(programs);
    }
    folders.extend(
        ["JAVA_HOME", "GOROOT", "RUSTUP_HOME"]
            .into_iter()
            .filter_map(env::var_os)
            .map(PathBuf::from),
    );
    folders
}

/// A search of `/etc` for private files, which runs while the sandbox is being prepared.
pub struct PrivateFiles(Mutex<Option<(Instant, JoinHandle<Vec<PathBuf>>)>>);

impl PrivateFiles {
    /// An older search is made again, as after a wait for an approval.
    const GOOD_FOR: Duration = Duration::from_secs(1);

    fn search() -> Vec<PathBuf> {
        let mut found = Vec::new();
        find_private_files("/etc".as_ref(), &mut found);
        found
    }

    pub fn start() -> Self {
        Self(
            thread::Builder::new()
                .spawn(Self::search)
                .ok()
                .map(|search| (Instant::now(), search))
                .into(),
        )
    }

    pub fn current(&self) -> Vec<PathBuf> {
        let early = self.0.lock().ok().and_then(|mut early| early.take());
        let fresh = early.filter(|(started, _)| started.elapsed() < Self::GOOD_FOR);
        fresh.and_then(|(_, search)| search.join().ok()).unwrap_or_else(Self::search)
    }
}

/// Adds what is below `folder` and is not for everyone to read, such as host keys. The person may
/// be root, or in a group that can read them.
fn find_private_files(folder: &Path, found: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
        match (!is_link).then(|| entry.metadata()) {
            Some(Ok(status)) if status.mode() & 0o004 == 0 => found.push(entry.path()),
            Some(Ok(status)) if status.is_dir() => find_private_files(&entry.path(), found),
            _ => {}
        }
    }
}
