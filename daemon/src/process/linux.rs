//! Every call that only Linux has: hardening this process, and looking at a caller's.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::Read,
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::MetadataExt,
    },
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering},
    },
};

use bursar_shared::{
    Result,
    api::{Caller, MemoryLock, Parent},
    error::OrFail,
    process_tree::parent_of,
};
use data_encoding::HEXLOWER;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit},
        signal::Signal,
        socket::{getsockopt, sockopt},
        stat::{Mode, umask},
    },
    unistd::{self, Gid, Pid, Uid, User},
};
use parking_lot::Mutex;
use rustix::{
    mm::{MlockAllFlags, mlockall, munlockall},
    thread::{CapabilitySet, CapabilitySets, set_capabilities},
};
use sha2::{Digest, Sha256};

/// Not the executable's path, which an upgrade may give to another release.
pub const OWN_EXECUTABLE: &str = "/proc/self/exe";

const PARENTS_SHOWN: usize = 8;
/// A larger executable is not hashed, so that a caller cannot keep a thread reading for minutes.
const LARGEST_EXECUTABLE: u64 = 1 << 30;

static ALL_LOCKED: AtomicBool = AtomicBool::new(false);

pub fn all_memory_is_locked() -> bool {
    ALL_LOCKED.load(Ordering::Relaxed)
}

/// Keeps this process's memory out of core dumps, debuggers and, as far as it may, swap.
pub fn harden() -> Result<MemoryLock> {
    umask(Mode::from_bits_truncate(0o077));
    setrlimit(Resource::RLIMIT_CORE, 0, 0).or_fail("turn core dumps off")?;
    prctl::set_dumpable(false).or_fail("make the process non-dumpable")?;
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
    ALL_LOCKED.store(lock_everything(), Ordering::Relaxed);
    Ok(if all_memory_is_locked() {
        MemoryLock::All
    } else if region::lock(&0u8, 1).is_ok() {
        MemoryLock::Keys
    } else {
        MemoryLock::None
    })
}

/// Under a limit, `mlockall` can succeed and then make a later thread or allocation fail. A
/// capability seen in `/proc` may be one that a user namespace only pretends to give, so the test
/// is to map more than the limit allows.
fn lock_everything() -> bool {
    let Ok((limit, _)) = getrlimit(Resource::RLIMIT_MEMLOCK) else { return false };
    if mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT).is_err() {
        return false;
    }
    let beyond = usize::try_from(limit).unwrap_or(usize::MAX).saturating_add(1 << 20);
    let unlimited =
        limit == RLIM_INFINITY || region::alloc(beyond, region::Protection::NONE).is_ok();
    if !unlimited {
        let _ = munlockall();
    }
    unlimited
}

/// Asks for SIGTERM when the parent process ends.
pub fn end_with_parent() {
    let _ = prctl::set_pdeathsig(Signal::SIGTERM);
}

/// Asks for SIGKILL when the thread that started this process ends, or takes that back.
pub fn die_with_parent(wanted: bool) -> Result<()> {
    prctl::set_pdeathsig(wanted.then_some(Signal::SIGKILL)).or_fail("follow the daemon")
}

/// Closes what whoever started the daemon left open to it, beyond the three standard streams.
/// Call it before this process has opened anything.
pub fn close_inherited() -> Result<()> {
    let entries = fs::read_dir("/proc/self/fd").or_fail("list open files")?.flatten();
    let open: Vec<i32> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    // One of them was the listing's own, and is closed already.
    open.into_iter().filter(|fd| *fd > 2).for_each(|fd| _ = unistd::close(fd));
    Ok(())
}

/// Has the kernel drop a TCP connection whose peer takes nothing that is sent for this long.
pub fn give_up_on_a_stalled_reader(
    stream: &tokio::net::TcpStream,
    patience: std::time::Duration,
) -> std::io::Result<()> {
    let millis =
        u32::try_from(patience.as_millis()).unwrap_or(u32::MAX).min(i32::MAX.cast_unsigned());
    Ok(rustix::net::sockopt::set_tcp_user_timeout(stream, millis)?)
}

/// Makes this process the parent of each descendant whose own parent ends.
pub fn adopt_orphans() -> Result<()> {
    prctl::set_child_subreaper(true).or_fail("follow the command's processes")
}

/// Becomes `uid` for good, with no capability and no way to gain one. Root also leaves its groups.
/// Capabilities belong to a thread, so call it before there is a second.
pub fn give_up_privileges(uid: Uid, gid: Gid) -> Result<()> {
    if unistd::geteuid() != uid {
        unistd::setgroups(&[])
            .and_then(|()| unistd::setresgid(gid, gid, gid))
            .and_then(|()| unistd::setresuid(uid, uid, uid))
            .or_fail(format_args!("become uid {uid}, which takes CAP_SETUID and CAP_SETGID"))?;
    }
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
        .or_fail("give up capabilities")?;
    prctl::set_no_new_privs().or_fail("forbid new privileges")
}

/// The process at the other end of a socket.
pub struct Peer {
    pub uid: u32,
    gid: u32,
    pid: i32,
    /// Pins the process, on kernels from 6.5: while it lives, its pid is nobody else's.
    pidfd: nix::Result<OwnedFd>,
}

impl Peer {
    pub fn of(socket: &impl AsFd) -> nix::Result<Self> {
        let credentials = getsockopt(socket, sockopt::PeerCredentials)?;
        let pidfd = getsockopt(socket, sockopt::PeerPidfd);
        Ok(Self { uid: credentials.uid(), gid: credentials.gid(), pid: credentials.pid(), pidfd })
    }

    /// Reads `/proc` and hashes the executable, so it blocks.
    pub fn inspect(&self) -> Caller {
        let Self { uid, gid, pid, .. } = *self;
        let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
        let ids =
            Caller { uid: Some(uid), gid: Some(gid), pid: Some(pid), user, ..Caller::default() };
        let seen = Caller {
            exe: link(pid, "exe"),
            exe_sha256: executable_hash(pid),
            cwd: link(pid, "cwd"),
            parents: std::iter::successors(parent_of(Pid::from_raw(pid)), |pid| parent_of(*pid))
                .map(Pid::as_raw)
                .take(PARENTS_SHOWN)
                .map(|pid| Parent { pid, exe: link(pid, "exe") })
                .collect(),
            ..ids.clone()
        };
        if self.may_have_been_replaced() { ids } else { seen }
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
