//! Waits for the command, and ends the processes that it leaves behind.

use std::time::Duration;

use bursar_ipc::runner::Exit;
use bursar_shared::process_tree::signal_descendants;
use nix::{
    errno::Errno,
    sys::{
        signal::{Signal, killpg},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::Pid,
};
use tokio::time::{Instant, sleep};

const POLL: Duration = Duration::from_millis(20);
/// How long a task's processes have between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(3);

/// Waits until `command` ends. `reaped` is the one process to reap meanwhile, or `None` for every
/// child.
pub async fn wait_for(command: Pid, reaped: Option<Pid>) -> Exit {
    loop {
        match waitpid(reaped, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::Exited(pid, code)) if pid == command => return Exit::Code(code as u8),
            Ok(WaitStatus::Signaled(pid, signal, _)) if pid == command => {
                return Exit::Signal(signal as u8);
            }
            Ok(WaitStatus::StillAlive) => sleep(POLL).await,
            Err(Errno::ECHILD) => return Exit::Code(u8::MAX),
            _ => {}
        }
    }
}

/// Kills the command's process group. The command has not been reaped yet, so its id cannot have
/// been reused.
pub async fn kill_group(command: Pid) -> Exit {
    let _ = killpg(command, Signal::SIGKILL);
    wait_for(command, Some(command)).await
}

/// Ends every descendant. Orphans become this process's children, so when it has no child, nothing
/// of the command is left.
pub async fn end_descendants() {
    signal_descendants(&[], Signal::SIGTERM);
    let started = Instant::now();
    while let Ok(status) = waitpid(None, Some(WaitPidFlag::WNOHANG)) {
        if status == WaitStatus::StillAlive {
            if started.elapsed() >= GRACE {
                signal_descendants(&[], Signal::SIGKILL);
            }
            sleep(POLL).await;
        }
    }
}
