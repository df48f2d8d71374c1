//! The steps between a fork and the command's `exec`. They run in a fresh copy of this program,
//! because running them in the fork itself would need `unsafe`.

use std::{
    ffi::OsString,
    fs::File,
    io,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, ExitCode, ExitStatus},
};

use bursar_shared::Code;
use nix::{
    sys::signal::{SigSet, Signal},
    unistd::{Pid, setsid, tcsetpgrp},
};

use super::exit::exit_like;
use crate::present::Output;

/// The name under which this executable acts as the shim.
pub const SHIM: &str = "bursar-shim";

/// Builds the command that runs `words` through the shim, with `terminal` as its controlling
/// terminal.
pub fn through_shim(words: &[OsString], terminal: Option<&Path>) -> Command {
    // The executable's own path is not used, because an upgrade may replace that file between two
    // restarts.
    let mut command = Command::new("/proc/self/exe");
    command.arg0(SHIM).arg(terminal.unwrap_or("".as_ref())).args(words);
    command
}

pub fn shim() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let (Some(terminal), Some(program)) = (arguments.next(), arguments.next()) else {
        return ExitCode::from(2);
    };
    // End with the supervisor. If it is killed, nothing else would stop the command when its grant
    // ends.
    let _ = nix::sys::prctl::set_pdeathsig(if terminal.is_empty() {
        Signal::SIGTERM
    } else {
        Signal::SIGKILL
    });
    if !terminal.is_empty() {
        let words: Vec<_> = [program].into_iter().chain(arguments).collect();
        return lead_session(terminal.as_ref(), &words).map_or(ExitCode::from(126), exit_like);
    }
    let _ = SigSet::empty().thread_set_mask();
    exec(Command::new(program).args(arguments))
}

/// Runs the command on `terminal`. When a session's leader ends, the kernel hangs up on the foreground
/// group, and what is left in it would lose its last output. So the command is not the leader.
fn lead_session(terminal: &Path, words: &[OsString]) -> io::Result<ExitStatus> {
    SigSet::all().thread_block()?;
    setsid()?;
    // The first terminal that a session's leader opens becomes its controlling one.
    let terminal = File::options().read(true).write(true).open(terminal)?;
    let status = through_shim(words, None).status()?;
    // A shim with no command ends at once, and its group takes the hang-up.
    if let Ok(spare) = through_shim(&[], None).process_group(0).spawn() {
        let _ = tcsetpgrp(terminal, Pid::from_raw(spare.id().cast_signed()));
    }
    Ok(status)
}

/// Replaces this process with the command. If that fails, it returns the exit code that a shell
/// would give.
pub fn exec(command: &mut Command) -> ExitCode {
    let cause = command.exec();
    let error =
        Code::Failed.error(format!("cannot run {}: {cause}", command.get_program().display()));
    let too_much = cause.kind() == io::ErrorKind::ArgumentListTooLong;
    Output { json: false }.error(&if too_much {
        error.hint("pass the largest secrets with --file")
    } else {
        error
    });
    ExitCode::from(if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}
