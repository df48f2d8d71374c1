//! The command line with which a child is started.

use std::{
    os::{fd::OwnedFd, unix::process::CommandExt},
    process::{Command, Stdio},
};

use bursar_os::OWN_EXECUTABLE;

/// The name under which the executable acts as the launcher or a child.
pub const CHILD: &str = "bursard-child";

/// The process gets no environment, and its standard error is a pipe.
pub fn child_command(name: &str, user: Option<(u32, u32)>, socket: OwnedFd) -> Command {
    let mut command = Command::new(OWN_EXECUTABLE);
    let ids = user.into_iter().flat_map(|(uid, gid)| [uid.to_string(), gid.to_string()]);
    command.arg0(CHILD).arg(name).args(ids).env_clear().current_dir("/");
    command.stdin(socket).stdout(Stdio::null()).stderr(Stdio::piped());
    command
}
