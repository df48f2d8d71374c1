//! The child that runs one task, as the task's user, and sees to it that nothing of it is left over.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    io::{BufRead, BufReader},
    os::{
        fd::AsFd,
        unix::{ffi::OsStrExt, net::UnixStream, process::CommandExt},
    },
    path::PathBuf,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result, api::TaskEnding, error::OrFail, process_tree::signal_descendants,
    secret::SecretBytes,
};
use nix::{
    poll::{PollFd, PollFlags, poll},
    sys::{
        signal::Signal,
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::Pid,
};
use serde::{Deserialize, Serialize};

use crate::process::{child::Role, linux};

pub const ROLE: Role = Role { name: "task", main };

const TICK_MILLIS: u8 = 20;
/// How long the command's processes have between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(3);
/// As `timeout` has it.
const TIMED_OUT: TaskEnding = TaskEnding { exit_code: 124, timed_out: true };

#[derive(Serialize, Deserialize)]
pub struct Order {
    pub command: Vec<String>,
    pub folder: PathBuf,
    pub variables: BTreeMap<String, SecretBytes>,
    pub timeout: Duration,
}

fn main(daemon: UnixStream) -> Result<()> {
    // It must outlive a daemon that is killed, for long enough to end the command.
    linux::die_with_parent(false)?;
    linux::adopt_orphans()?;
    let mut line = String::new();
    BufReader::new(&daemon).read_line(&mut line).or_fail("read the task")?;
    let order: Order = serde_json::from_str(&line)
        .map_err(|_| Code::Failed.error("the task did not arrive whole"))?;
    let ending = start(&order).map(|command| {
        let ending = wait(command, &daemon, order.timeout);
        end_all();
        ending
    });
    serde_json::to_writer(&daemon, &ending).or_fail("report to the daemon")
}

fn start(Order { command, folder, variables, .. }: &Order) -> Result<Pid> {
    let (program, arguments) =
        command.split_first().ok_or_else(|| Code::Failed.error("the task has no command"))?;
    let child = Command::new(program)
        .args(arguments)
        .envs(variables.iter().map(|(name, value)| (name, OsStr::from_bytes(value.expose()))))
        .current_dir(folder)
        .stdin(Stdio::null())
        .process_group(0)
        .spawn()
        .or_fail("start the task's command")
        .map_err(|error| {
            error.hint("its user must be able to run the program and enter the folder")
        })?;
    Ok(Pid::from_raw(child.id().cast_signed()))
}

/// Until the command ends, its time is up, or the daemon closes the socket.
fn wait(command: Pid, daemon: &UnixStream, timeout: Duration) -> TaskEnding {
    let started = Instant::now();
    while started.elapsed() < timeout {
        let code = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::Exited(pid, code)) if pid == command => code,
            Ok(WaitStatus::Signaled(pid, signal, _)) if pid == command => 128 + signal as i32,
            Ok(WaitStatus::StillAlive) => {
                match poll(&mut [PollFd::new(daemon.as_fd(), PollFlags::POLLIN)], TICK_MILLIS) {
                    Ok(1) => 128 + Signal::SIGTERM as i32,
                    _ => continue,
                }
            }
            Err(nix::errno::Errno::ECHILD) => 255,
            _ => continue,
        };
        return TaskEnding { exit_code: code as u8, timed_out: false };
    }
    TIMED_OUT
}

/// Orphans come to this process, so none of the command's is left once it has no child.
fn end_all() {
    signal_descendants(&[], Signal::SIGTERM);
    let started = Instant::now();
    while let Ok(status) = waitpid(None, Some(WaitPidFlag::WNOHANG)) {
        if status == WaitStatus::StillAlive {
            if started.elapsed() >= GRACE {
                signal_descendants(&[], Signal::SIGKILL);
            }
            thread::sleep(Duration::from_millis(TICK_MILLIS.into()));
        }
    }
}
