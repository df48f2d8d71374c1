//! Pipes a message to one of the config file's commands. No shell sees it, and no argument holds it.

use std::{io::ErrorKind, process::Stdio};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use tokio::{io::AsyncWriteExt, process::Command};

use super::target::Failure;

/// Enough for a mail client to find its own settings.
const INHERITED: [&str; 5] = ["PATH", "HOME", "USER", "LANG", "XDG_CONFIG_HOME"];

/// Ends a command that is given up on, with all that it started.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(leader) = self.0 {
            let _ = killpg(leader, Signal::SIGKILL);
        }
    }
}

pub async fn pipe(words: &[String], input: &[u8]) -> Result<(), Failure> {
    let (program, arguments) =
        words.split_first().ok_or_else(|| Failure::new("the command is empty"))?;
    let failed = |cause: std::io::Error| Failure::new(format!("cannot run {program}: {cause}"));
    let mut child = Command::new(program)
        .args(arguments)
        .env_clear()
        .envs(INHERITED.into_iter().filter_map(|name| Some((name, std::env::var_os(name)?))))
        .current_dir("/")
        .process_group(0)
        .stdin(Stdio::piped())
        // What it prints may quote its own credentials.
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .map_err(failed)?;
    let mut group = Group(child.id().and_then(|id| id.try_into().ok()).map(Pid::from_raw));
    if let Some(mut stdin) = child.stdin.take()
        && let Err(cause) = stdin.write_all(input).await
        // A command that only rings a bell need not read; its exit status decides.
        && cause.kind() != ErrorKind::BrokenPipe
    {
        return Err(failed(cause));
    }
    let status = child.wait().await.map_err(failed)?;
    // sendmail may leave a child to finish the delivery.
    group.0 = None;
    if status.success() {
        Ok(())
    } else {
        Err(Failure::new(format!("{program} failed ({status})")))
    }
}
