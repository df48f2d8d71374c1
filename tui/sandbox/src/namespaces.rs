//! The process that makes the namespaces. Only a child of it can be process 1 in them.

use std::{
    fs, io,
    os::fd::{AsFd, RawFd},
    process::ExitCode,
};

use bursar_shared::{Error, Result, error::OrFail};
use nix::{
    sched::{CloneFlags, unshare},
    sys::{prctl::set_pdeathsig, signal::Signal},
    unistd::{close, getegid, geteuid},
};
use rustix::thread::{
    CapabilitySet, capabilities, configure_capability_in_ambient_set, set_capabilities,
};

use crate::{
    init,
    messages::Report,
    sandbox::{Control, INIT, NAMESPACES, helper},
};

/// If this process was started as one of the sandbox's helpers, acts as it and returns its exit code.
pub fn run_as_helper() -> Option<ExitCode> {
    let role: fn(&Control) -> Result<()> = match std::env::args_os().next()?.to_str()? {
        NAMESPACES => enter,
        INIT => |control| init::run(control, with_remedy),
        _ => return None,
    };
    // The control socket covers a parent that has died before this call.
    let _ = set_pdeathsig(Signal::SIGKILL);
    close_inherited_descriptors();
    let Ok(socket) = io::stdin().as_fd().try_clone_to_owned() else {
        return Some(ExitCode::FAILURE);
    };
    let control = Control::new(socket.into());
    let outcome = role(&control).map_err(|error| control.send(&Report::Failed(error), &[]));
    Some(if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// A descriptor that the caller's shell left open could lead out of the sandbox.
fn close_inherited_descriptors() {
    let listed = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let open: Vec<RawFd> =
        listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    open.into_iter().filter(|number| *number > 2).for_each(|number| _ = close(number));
}

fn enter(_: &Control) -> Result<()> {
    let (uid, gid) = (geteuid(), getegid());
    let kinds = CloneFlags::CLONE_NEWUSER
        | CloneFlags::CLONE_NEWNS
        | CloneFlags::CLONE_NEWNET
        | CloneFlags::CLONE_NEWPID
        | CloneFlags::CLONE_NEWIPC;
    unshare(kinds).or_fail("make the sandbox's namespaces").map_err(with_remedy)?;
    for (file, text) in [
        ("setgroups", "deny".into()),
        ("uid_map", format!("{uid} {uid} 1")),
        ("gid_map", format!("{gid} {gid} 1")),
    ] {
        fs::write(format!("/proc/self/{file}"), text)
            .or_fail("map your user into the sandbox")
            .map_err(with_remedy)?;
    }
    keep_capabilities().or_fail("prepare the sandbox").map_err(with_remedy)?;
    helper(INIT).status().map(drop).or_fail("start the sandbox's first process")
}

/// Lets the first process keep, across its `exec`, what it needs to build the sandbox. These hold
/// in the new namespaces alone.
fn keep_capabilities() -> io::Result<()> {
    let needed = CapabilitySet::SYS_ADMIN
        | CapabilitySet::NET_ADMIN
        | CapabilitySet::NET_RAW
        | CapabilitySet::SETPCAP;
    let mut sets = capabilities(None)?;
    sets.inheritable = needed;
    set_capabilities(None, sets)?;
    Ok(needed
        .iter()
        .try_for_each(|capability| configure_capability_in_ambient_set(capability, true))?)
}

/// Adds what to do about a kernel that refuses an unprivileged sandbox.
fn with_remedy(error: Error) -> Error {
    let setting = |name: &str| {
        fs::read_to_string(format!("/proc/sys/{name}")).unwrap_or_default().trim().to_owned()
    };
    error.hint(format!("nothing was run; {}", remedy(setting)))
}

fn remedy(setting: impl Fn(&str) -> String) -> &'static str {
    if setting("kernel/apparmor_restrict_unprivileged_userns") == "1" {
        "AppArmor restricts user namespaces here, so install Bursar's package, which ships a profile, or load that profile by hand as docs/guides/sandbox.md shows"
    } else if setting("kernel/unprivileged_userns_clone") == "0" {
        "allow user namespaces with `sudo sysctl kernel.unprivileged_userns_clone=1`"
    } else if setting("user/max_user_namespaces") == "0" {
        "allow user namespaces with `sudo sysctl user.max_user_namespaces=15000`"
    } else {
        "a container or another sandbox usually forbids this; there, --https-proxy in place of --sandbox keeps the keys unseen, but confines nothing"
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_remedy_names_the_setting_that_is_in_the_way() {
        for (name, value, expected) in [
            ("kernel/apparmor_restrict_unprivileged_userns", "1", "AppArmor"),
            ("kernel/unprivileged_userns_clone", "0", "unprivileged_userns_clone=1"),
            ("user/max_user_namespaces", "0", "max_user_namespaces=15000"),
            ("user/max_user_namespaces", "9", "container"),
        ] {
            let remedy =
                super::remedy(|asked| if asked == name { value.into() } else { String::new() });
            assert!(remedy.contains(expected), "{name}: {remedy}");
        }
    }
}
