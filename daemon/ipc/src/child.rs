//! The async runtime that every child runs in.

use std::os::unix::net::UnixStream;

use bursar_shared::{Result, error::OrFail};
use tokio::signal::unix::{SignalKind, signal};

use crate::stream::IpcStream;

/// Runs `serve` on this thread, with the socket to the key holder.
pub fn run_child(
    socket: UnixStream,
    serve: impl AsyncFnOnce(IpcStream) -> Result<()>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .or_fail("start the async runtime")?;
    let outcome = runtime
        .block_on(async { serve(IpcStream::new(socket).or_fail("reach the daemon")?).await });
    // A host name that is still being resolved must not keep the process and its secrets alive.
    runtime.shutdown_background();
    outcome
}

/// A long-lived child calls this. SIGHUP is meant for the key holder, even when it is sent to all
/// of the daemon's processes.
pub fn ignore_hang_ups() -> Result<()> {
    signal(SignalKind::hangup()).map(drop).or_fail("handle signals")
}
