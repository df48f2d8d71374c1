//! What the kernel says of the process at the other end of a socket.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::Read,
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::MetadataExt,
    },
    sync::LazyLock,
};

use bursar_shared::api::{Caller, Parent};
use data_encoding::HEXLOWER;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::socket::{getsockopt, sockopt},
    unistd::User,
};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::lineage::CallerProcess;

const PARENTS_SHOWN: usize = 8;

/// A larger executable is not hashed, so that a caller cannot keep a thread reading for minutes.
const LARGEST_EXECUTABLE: u64 = 1 << 30;

/// The process at the other end of a socket.
pub struct Peer {
    pub uid: u32,
    gid: u32,
    pid: i32,
    /// A handle on the process, on Linux 6.5 and later. It shows whether the process is still
    /// alive, and so whether its pid could have been reused.
    pidfd: nix::Result<OwnedFd>,
}

impl Peer {
    pub fn of(socket: &impl AsFd) -> nix::Result<Self> {
        let credentials = getsockopt(socket, sockopt::PeerCredentials)?;
        let pidfd = getsockopt(socket, sockopt::PeerPidfd);
        Ok(Self { uid: credentials.uid(), gid: credentials.gid(), pid: credentials.pid(), pidfd })
    }

    /// Reads `/proc` and hashes the executable, so it blocks.
    pub fn inspect(&self) -> (Caller, CallerProcess) {
        let Self { uid, gid, pid, .. } = *self;
        let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
        let ids =
            Caller { uid: Some(uid), gid: Some(gid), pid: Some(pid), user, ..Caller::default() };
        let process = CallerProcess::read(pid);
        let seen = Caller {
            exe: link(pid, "exe"),
            exe_sha256: executable_hash(pid),
            cwd: link(pid, "cwd"),
            parents: process
                .lineage
                .iter()
                .skip(1)
                .take(PARENTS_SHOWN)
                .map(|parent| Parent { pid: parent.pid, exe: link(parent.pid, "exe") })
                .collect(),
            ..ids.clone()
        };
        if self.may_have_been_replaced() {
            (ids, CallerProcess::default())
        } else {
            (seen, process)
        }
    }

    fn may_have_been_replaced(&self) -> bool {
        match &self.pidfd {
            Ok(pidfd) => {
                poll(&mut [PollFd::new(pidfd.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)
                    != Ok(0)
            }
            Err(errno) => *errno != nix::errno::Errno::ENOPROTOOPT,
        }
    }
}

fn link(pid: i32, name: &str) -> Option<String> {
    Some(fs::read_link(format!("/proc/{pid}/{name}")).ok()?.to_string_lossy().into_owned())
}

fn executable_hash(pid: i32) -> Option<String> {
    type FileIdentity = (u64, u64, u64, i64, i64);
    static KNOWN: LazyLock<Mutex<HashMap<FileIdentity, String>>> = LazyLock::new(Mutex::default);

    let mut file = File::open(format!("/proc/{pid}/exe")).ok()?;
    let metadata = file.metadata().ok().filter(|metadata| metadata.len() <= LARGEST_EXECUTABLE)?;
    // The change time, unlike the modification time, cannot be set back by the file's owner.
    let identity =
        (metadata.dev(), metadata.ino(), metadata.len(), metadata.ctime(), metadata.ctime_nsec());
    if let Some(hash) = KNOWN.lock().get(&identity) {
        return Some(hash.clone());
    }
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 64 << 10]);
    while let count @ 1.. = file.read(&mut buffer).ok()? {
        hasher.update(&buffer[..count]);
    }
    let hash = HEXLOWER.encode(&hasher.finalize());
    let mut known = KNOWN.lock();
    if known.len() >= 1_024 {
        known.clear();
    }
    known.insert(identity, hash.clone());
    Some(hash)
}
