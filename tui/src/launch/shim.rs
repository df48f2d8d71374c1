//! The steps between a fork and the command's `exec`. They run in a fresh copy of this program,
//! since doing them in the fork itself would take `unsafe`.

use std::{
    ffi::OsString,
    fs::File,
    io,
    os::unix::process::CommandExt,
    process::{Command, ExitCode},
};

use bursar_shared::Code;
use nix::sys::signal::{SigSet, Signal};

use crate::cli::Output;

/// The name under which this executable acts as the shim.
pub const SHIM: &str = "bursar-shim";

/// The command that runs `words` through the shim, with `terminal` as its controlling terminal.
pub fn through_shim(words: &[OsString], terminal: Option<&std::path::Path>) -> Command {
    // Not the executable's path, which an upgrade may replace between two restarts.
    let mut command = Command::new("/proc/self/exe");
    command.arg0(SHIM).arg(terminal.unwrap_or("".as_ref())).args(words);
    command
}

pub fn shim() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let (Some(terminal), Some(program)) = (arguments.next(), arguments.next()) else {
        return ExitCode::from(2);
    };
    // Nobody would stop the command when its grant ends, if it outlived a killed supervisor.
    let _ = nix::sys::prctl::set_pdeathsig(Signal::SIGTERM);
    if !terminal.is_empty() {
        // The first terminal that a session's leader opens becomes its controlling one.
        let _ =
            nix::unistd::setsid().map(|_| File::options().read(true).write(true).open(terminal));
    }
    let _ = SigSet::empty().thread_set_mask();
    become_command(Command::new(program).args(arguments))
}

/// Returns only if the command cannot be run, with the code that a shell would give.
pub fn become_command(command: &mut Command) -> ExitCode {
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
