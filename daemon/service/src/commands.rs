//! Runs a notification or anchor command from the config file. The input goes to its stdin, and
//! never through a shell or an argument.

use std::{os::unix::process::ExitStatusExt, process::ExitStatus};

use bursar_config::CommandConfig;
use bursar_ipc::{
    ChildKind, Launch, Launcher,
    runner::{Exit, Run, RunMode, RunReport},
};
use bursar_shared::{Result, error::OrFail, secret::SecretBytes};

/// Pipes `input` to the command and waits for it. Dropping the future kills its process group.
pub async fn pipe(
    launcher: &Launcher,
    config: &CommandConfig,
    input: SecretBytes,
) -> Result<ExitStatus> {
    let launch = match &config.user {
        Some(user) => Launch::new(ChildKind::Command, user),
        None => Launch { kind: ChildKind::Command, user: None, variables: Vec::new() },
    };
    let run = Run {
        command: config.command.clone(),
        folder: "/".into(),
        variables: config.variables(),
        mode: RunMode::Pipe { input },
    };
    let running = format!("run {}", config.program());
    match launcher.ask(&launch, &run).await? {
        RunReport::Ended(Ok(Exit::Code(code))) => Ok(ExitStatus::from_raw(i32::from(code) << 8)),
        RunReport::Ended(Ok(Exit::Signal(signal))) => Ok(ExitStatus::from_raw(signal.into())),
        RunReport::Ended(Err(cause)) => Err(cause).or_fail(running),
        RunReport::Ended(Ok(Exit::TimedOut)) | RunReport::Output { .. } => {
            Err("its runner gave a report that does not fit").or_fail(running)
        }
    }
}
