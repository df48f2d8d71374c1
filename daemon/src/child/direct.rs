//! Starting a child without the launcher. Release 0.1.0 made these public; the daemon itself does
//! not use them.

use std::{io, os::unix::net::UnixStream as BlockingStream, process::Stdio};

use bursar_ipc::restart_until;
use bursar_os::Account;
use bursar_shared::Result;
use tokio::{
    net::UnixStream,
    process::{Child, Command},
};
use tokio_util::sync::CancellationToken;

use super::{command::child_command, launcher};

/// A kind of child. Only `name` decides which child the executable runs.
#[derive(Clone, Copy)]
pub struct Role {
    /// The name that `ps` and the log show.
    pub name: &'static str,
    pub main: fn(BlockingStream) -> Result<()>,
}

/// Starts one child, with its output on pipes, and returns it with the other end of its socket.
pub fn start(role: Role, account: &Account) -> io::Result<(Child, UnixStream)> {
    let (ours, theirs) = BlockingStream::pair()?;
    ours.set_nonblocking(true)?;
    let command =
        child_command(role.name, Some((account.uid.as_raw(), account.gid.as_raw())), theirs.into());
    Ok((Command::from(command).stdout(Stdio::piped()).spawn()?, UnixStream::from_std(ours)?))
}

/// Keeps one child running until `stop`. `attend` serves one run of the child, and that run ends
/// when it returns.
pub async fn supervise(
    role: Role,
    account: &Account,
    stop: &CancellationToken,
    mut attend: impl AsyncFnMut(UnixStream),
) {
    let run_once = async || {
        let (mut child, socket) = start(role, account).map_err(|cause| cause.to_string())?;
        stop.run_until_cancelled(attend(socket)).await;
        launcher::end(&mut child).await.map_err(|cause| cause.to_string())
    };
    restart_until(stop, role.name, run_once).await;
}
