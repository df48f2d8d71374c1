//! Joins two sockets, so that each receives what the other sends.

use std::{fs::File, io, os::fd::OwnedFd, thread};

use rustix::net::{Shutdown, shutdown};

/// Returns once both directions have ended.
pub fn splice(one: impl Into<OwnedFd>, other: impl Into<OwnedFd>) {
    let (one, other) = (File::from(one.into()), File::from(other.into()));
    let pass = |mut source: &File, mut sink: &File| {
        let copied = io::copy(&mut source, &mut sink);
        let _ = shutdown(sink, if copied.is_ok() { Shutdown::Write } else { Shutdown::Both });
    };
    thread::scope(|scope| {
        if thread::Builder::new().spawn_scoped(scope, || pass(&one, &other)).is_ok() {
            pass(&other, &one);
        }
    });
}
