//! Process 1 of the sandbox. When it ends, the kernel kills every other process inside.

use std::{os::fd::AsFd, thread};

use bursar_shared::{Error, Result, error::OrFail};

use crate::{
    job::{Job, Terminal},
    messages::Report,
    mounts, netlink,
    network::Listeners,
    restrictions,
    sandbox::Control,
};

/// `first_steps_failed` adds the remedy to an error in the steps that a machine may forbid.
pub fn run(control: &Control, first_steps_failed: fn(Error) -> Error) -> Result<()> {
    restrictions::require_landlock()?;
    // The command has the same uid, and could otherwise read this process's descriptors.
    nix::sys::prctl::set_dumpable(false)
        .and_then(|()| nix::unistd::setsid())
        .or_fail("prepare the sandbox")?;
    mounts::enter_empty_root()
        .and_then(|()| netlink::start_loopback())
        .map_err(first_steps_failed)?;
    let (terminal, master) = Terminal::open().or_fail("open the sandbox's terminal")?;
    control.send(&Report::Ready, &[master.as_fd()]).or_fail("reach `bursar run`")?;
    drop(master);

    let Ok((start, mut streams)) = control.receive_start() else { return Ok(()) };
    let published = streams.split_off(streams.len().min(3));
    let listeners = Listeners::bind(&start.network, published, control.clone())?;
    mounts::build(&start.tree, &start.files)?;
    // Only this thread, which reads nothing from the command, keeps the right to mount.
    let protections = start.tree.protections.clone();
    thread::spawn(move || mounts::keep_protected(&protections));
    restrictions::restrict_system_calls()?;
    listeners.serve();
    match Job::start(start, streams, terminal)? {
        Ok(job) => job.follow(control),
        Err(not_started) => control.send(&not_started, &[]).or_fail("reach `bursar run`"),
    }
}
