//! The default paths of the daemon and the client.

use std::path::{Path, PathBuf};

use directories::ProjectDirs;

use crate::{Code, Result};

pub const SYSTEM_SOCKET: &str = "/run/bursar/bursar.sock";

/// A daemon's config file, state directory and socket.
pub struct DaemonPaths {
    pub config: PathBuf,
    pub state_dir: PathBuf,
    pub socket: PathBuf,
}

fn user_folders() -> Result<ProjectDirs> {
    ProjectDirs::from("", "", "bursar").ok_or_else(|| {
        Code::Failed
            .error("this user has no home folder")
            .hint("set HOME, or name each path with its option")
    })
}

impl DaemonPaths {
    /// The system's paths for root, the XDG folders for anyone else.
    pub fn for_this_user() -> Result<Self> {
        if nix::unistd::geteuid().is_root() {
            return Ok(Self {
                config: "/etc/bursar/bursard.toml".into(),
                state_dir: "/var/lib/bursar".into(),
                socket: SYSTEM_SOCKET.into(),
            });
        }
        let folders = user_folders()?;
        let state_dir = folders.data_local_dir().to_owned();
        Ok(Self {
            config: folders.config_dir().join("bursard.toml"),
            socket: folders.runtime_dir().unwrap_or(&state_dir).join("bursar.sock"),
            state_dir,
        })
    }
}

/// The socket that a client tries. The system's socket comes first, so that a program under the
/// user's own uid cannot capture shares and passwords by planting a socket in the user's folders.
pub fn client_socket() -> PathBuf {
    let system = Path::new(SYSTEM_SOCKET);
    let own = DaemonPaths::for_this_user().map(|paths| paths.socket);
    match own {
        Ok(own) if matches!(system.try_exists(), Ok(false)) && own.exists() => own,
        _ => system.to_owned(),
    }
}

/// The client's folder for keys and logins.
pub fn client_home() -> Result<PathBuf> {
    Ok(user_folders()?.config_dir().to_owned())
}
