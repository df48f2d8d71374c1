//! A child's first steps: closing inherited files, dropping privileges, and arranging to end with
//! its parent.

use std::fs;

use bursar_shared::{Result, error::OrFail};
use nix::{
    sys::{prctl, signal::Signal},
    unistd::{self, Gid, Uid},
};
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};

/// This is used instead of the executable's path, where an upgrade may have put another release.
pub const OWN_EXECUTABLE: &str = "/proc/self/exe";

/// Asks for SIGTERM when the parent process ends.
pub fn end_with_parent() {
    let _ = prctl::set_pdeathsig(Signal::SIGTERM);
}

/// Asks for SIGKILL when the thread that started this process ends.
pub fn die_with_parent() -> Result<()> {
    prctl::set_pdeathsig(Signal::SIGKILL).or_fail("follow the daemon")
}

/// Closes every inherited descriptor except the three standard streams. Call it before this process
/// has opened anything.
pub fn close_inherited() -> Result<()> {
    let entries = fs::read_dir("/proc/self/fd").or_fail("list open files")?.flatten();
    let open: Vec<i32> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    // One of these was the directory listing's own descriptor, and is already closed.
    open.into_iter().filter(|fd| *fd > 2).for_each(|fd| _ = unistd::close(fd));
    Ok(())
}

/// Makes this process the parent of each descendant whose own parent ends.
pub fn adopt_orphans() -> Result<()> {
    prctl::set_child_subreaper(true).or_fail("follow the command's processes")
}

/// Permanently switches to `uid`, with no capabilities and no way to gain any. A change of user
/// also replaces the supplementary groups. Capabilities belong to a thread, so call this before a
/// second thread is started.
pub fn give_up_privileges(uid: Uid, gid: Gid, groups: &[Gid]) -> Result<()> {
    if unistd::geteuid() != uid {
        unistd::setgroups(groups)
            .and_then(|()| unistd::setresgid(gid, gid, gid))
            .and_then(|()| unistd::setresuid(uid, uid, uid))
            .or_fail(format_args!("become uid {uid}, which takes CAP_SETUID and CAP_SETGID"))?;
    }
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
        .or_fail("give up capabilities")?;
    prctl::set_no_new_privs().or_fail("forbid new privileges")
}
