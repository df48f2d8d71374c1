//! The first steps of the launcher and of every child, all taken before anything is read.

use std::{
    io::{self, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    process::ExitCode,
};

use bursar_ipc::ChildKind;
use bursar_os::{
    hardening::harden,
    process::{close_inherited, die_with_parent, give_up_privileges},
};
use bursar_shared::{Code, Result, error::OrFail};
use nix::unistd::{Gid, Uid};

use super::{command::CHILD, launcher};

pub fn main() -> ExitCode {
    let Err(error) = enter() else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "{}", error.message);
    ExitCode::FAILURE
}

fn enter() -> Result<()> {
    let word = |index| std::env::args_os().nth(index)?.into_string().ok();
    let id = |index| word(index)?.parse::<u32>().ok();
    let (name, user) = (word(1).unwrap_or_default(), id(2).zip(id(3)));
    let kind = ChildKind::ALL.into_iter().find(|kind| kind.name() == name);
    let child_main: fn(UnixStream) -> Result<()> = match (kind, user) {
        (None, None) if name == launcher::LAUNCHER => launcher::main,
        (Some(ChildKind::Gateway), Some((1.., _))) => bursar_gateway::main,
        (Some(ChildKind::Proxy), Some((1.., _))) => bursar_proxy::main,
        (Some(ChildKind::Sender), Some((1.., _))) => bursar_sender::main,
        (Some(ChildKind::Task), Some((1.., _)))
        | (Some(ChildKind::Command), Some((1.., _)) | None) => bursar_runner::main,
        _ => return Err(Code::Usage.error(format!("only the daemon starts {CHILD}"))),
    };
    // Start a new session, so that signals from the daemon's terminal do not reach this process.
    nix::unistd::setsid().or_fail("leave the daemon's session")?;
    close_inherited()?;
    // A command gets what a login of its user would. The daemon's own children get no more than they need.
    let runs_command = matches!(kind, Some(ChildKind::Task | ChildKind::Command));
    if let Some((uid, gid)) = user.map(|(uid, gid)| (Uid::from_raw(uid), Gid::from_raw(gid))) {
        let groups =
            if runs_command { bursar_os::Account::groups_of(uid, gid)? } else { Vec::new() };
        give_up_privileges(uid, gid, &groups)?;
    }
    harden()?;
    if runs_command && user.is_some() {
        nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    }
    // Set the parent-death signal after the change of user, which would clear it. A runner does not
    // set it, since it must outlive a killed daemon for long enough to end its command. The
    // launcher ends when its socket closes.
    if matches!(kind, Some(ChildKind::Gateway | ChildKind::Proxy | ChildKind::Sender)) {
        die_with_parent()?;
    }
    child_main(io::stdin().as_fd().try_clone_to_owned().or_fail("take the daemon's socket")?.into())
}
