//! `run`: becomes the command, with secrets in its environment.

use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    io,
    os::unix::{ffi::OsStrExt, process::CommandExt},
    process::{Command, ExitCode},
};

use bursar_shared::{Code, Result, names::SecretPath};

use super::{
    Session,
    fetch::{self, Asking},
    session::TOKEN_VARIABLE,
};

/// Linux's limit on one `NAME=value` string, with its closing NUL.
const VARIABLE_BYTES: usize = 128 << 10;

#[derive(clap::Args)]
pub struct Run {
    /// Set the variable VAR to the secret at PATH
    #[arg(short, long = "env", value_name = "VAR=PATH", required = true, value_parser = mapping)]
    env: Vec<(String, SecretPath)>,
    #[command(flatten)]
    asking: Asking,
    /// The command and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

fn mapping(text: &str) -> Result<(String, SecretPath), String> {
    let (name, path) = text.split_once('=').ok_or("expected VAR=PATH")?;
    let is_name = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !is_name {
        return Err(
            "a variable's name holds only letters, digits and _, and does not start with a digit"
                .into(),
        );
    }
    Ok((name.to_owned(), path.parse().map_err(|cause| format!("{cause}"))?))
}

pub fn run(session: &Session, Run { env, asking, command }: Run) -> Result<ExitCode> {
    let (program, arguments) =
        command.split_first().ok_or_else(|| Code::Usage.error("the command is missing"))?;
    let mut names = BTreeSet::new();
    if let Some((name, _)) = env.iter().find(|(name, _)| !names.insert(name)) {
        return Err(Code::Usage
            .error(format!("{name} is set twice"))
            .hint("give each secret a variable of its own"));
    }
    let fetched =
        fetch::fetch(session, &asking, env.iter().map(|(_, path)| path.clone()).collect())?;
    let mut child = Command::new(program);
    child.args(arguments).env_remove(TOKEN_VARIABLE);
    for (name, path) in &env {
        let value = fetched.secrets.get(path).ok_or_else(|| fetch::left_out(path))?.value.expose();
        let unfit = |why| {
            Code::Failed
                .error(format!("{path} cannot be an environment variable: {why}"))
                .hint("read it with `bursar get`")
        };
        if value.contains(&0) {
            return Err(unfit("it holds a NUL byte"));
        }
        if name.len() + value.len() + 2 > VARIABLE_BYTES {
            return Err(unfit("it is over the system's limit of 128 KiB"));
        }
        child.env(name, OsStr::from_bytes(value));
    }
    let cause = child.exec();
    session.out.error(&Code::Failed.error(format!("cannot run {}: {cause}", program.display())));
    Ok(ExitCode::from(if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 }))
}
