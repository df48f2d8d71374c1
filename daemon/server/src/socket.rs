//! The listening socket's file. It is created with the right owner and mode, and removed on
//! shutdown.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{FileTypeExt, PermissionsExt, chown},
        net::UnixStream,
    },
    path::{Path, PathBuf},
};

use bursar_config::Config;
use bursar_shared::{Code, Result, error::OrFail};
use nix::unistd::Group;
use tokio::net::UnixListener;

pub struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    pub fn bind(config: &Config) -> Result<Self> {
        let path = &config.socket;
        let binding = format!("listen on {}", path.display());
        let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
        let missing: Vec<_> = path.ancestors().skip(1).take_while(is_missing).collect();
        for folder in missing {
            // The socket's own mode decides who may connect, so its folders must let them reach it.
            fs::create_dir_all(folder).or_fail(&binding)?;
            fs::set_permissions(folder, Permissions::from_mode(0o755)).or_fail(&binding)?;
        }
        remove_stale(path)?;
        let listener = UnixListener::bind(path).or_fail(&binding).map_err(|error| {
            error.hint(
                "choose a --socket path of at most 107 bytes, in a folder that this user can write",
            )
        })?;
        let socket = Self { listener, path: path.clone() };

        let group = Group::from_name(&config.socket_group).ok().flatten();
        let shared = group.is_some_and(|group| chown(path, None, Some(group.gid.as_raw())).is_ok());
        if !shared {
            tracing::info!(
                "the group `{}` is not available, so only this user can connect",
                config.socket_group
            );
        }
        let mode = if shared { 0o660 } else { 0o600 };
        fs::set_permissions(path, Permissions::from_mode(mode)).or_fail(&binding)?;
        Ok(socket)
    }

    pub fn listener(&self) -> &UnixListener {
        &self.listener
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Removes a socket that a killed daemon left behind. Any other file at the path is an error.
fn remove_stale(path: &Path) -> Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    let taken = |by: &str| {
        Code::Conflict.error(format!("{} is {by}", path.display())).hint("choose another --socket")
    };
    if !metadata.file_type().is_socket() {
        return Err(taken("a file that is not a socket"));
    }
    match UnixStream::connect(path) {
        Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => {
            fs::remove_file(path)
                .or_fail(format_args!("remove the stale socket {}", path.display()))
        }
        _ => Err(taken("already served by another process")),
    }
}
