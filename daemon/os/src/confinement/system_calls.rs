//! The seccomp filters. Each lists the system calls that a process may make.
//!
//! Any other call fails with `ENOSYS`, which makes the C library fall back to an older call if it
//! has one.

use std::collections::BTreeMap;

use bursar_shared::Result;
use nix::libc::*;
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

use super::profile::Profile;

/// Memory, threads, signals, time, and the descriptors that are already open.
#[rustfmt::skip]
const RUNTIME: &[c_long] = &[
    SYS_brk, SYS_mmap, SYS_munmap, SYS_mremap, SYS_mprotect, SYS_madvise, SYS_mlock, SYS_munlock,
    SYS_futex, SYS_set_robust_list, SYS_rseq, SYS_sched_yield, SYS_sched_getaffinity, SYS_prctl,
    SYS_exit, SYS_exit_group, SYS_restart_syscall, SYS_rt_sigaction, SYS_rt_sigprocmask,
    SYS_rt_sigreturn, SYS_sigaltstack, SYS_tgkill, SYS_clock_gettime, SYS_clock_getres,
    SYS_clock_nanosleep, SYS_nanosleep, SYS_gettimeofday, SYS_getrandom, SYS_getpid, SYS_gettid,
    SYS_getuid, SYS_geteuid, SYS_getgid, SYS_getegid, SYS_uname, SYS_sysinfo, SYS_prlimit64,
    SYS_read, SYS_readv, SYS_write, SYS_writev, SYS_close, SYS_fcntl, SYS_ioctl, SYS_dup, SYS_dup3,
    SYS_lseek, SYS_fstat, SYS_pipe2, SYS_eventfd2, SYS_epoll_create1, SYS_epoll_ctl,
    SYS_epoll_pwait, SYS_epoll_pwait2, SYS_ppoll, SYS_socketpair, SYS_sendto, SYS_recvfrom,
    SYS_sendmsg, SYS_recvmsg, SYS_sendmmsg, SYS_shutdown, SYS_getsockopt, SYS_setsockopt,
    SYS_getsockname, SYS_getpeername,
    #[cfg(target_arch = "x86_64")] SYS_poll,
    #[cfg(target_arch = "x86_64")] SYS_epoll_wait,
    #[cfg(target_arch = "x86_64")] SYS_time,
    #[cfg(target_arch = "x86_64")] SYS_getrlimit,
];

/// Landlock or file modes decide which files these calls reach.
#[rustfmt::skip]
const OPEN_FILES: &[c_long] = &[
    SYS_openat, SYS_newfstatat, SYS_statx, SYS_readlinkat, SYS_faccessat, SYS_faccessat2,
    SYS_getdents64, SYS_pread64, SYS_getcwd,
    #[cfg(target_arch = "x86_64")] SYS_open,
    #[cfg(target_arch = "x86_64")] SYS_stat,
    #[cfg(target_arch = "x86_64")] SYS_lstat,
    #[cfg(target_arch = "x86_64")] SYS_access,
    #[cfg(target_arch = "x86_64")] SYS_readlink,
];

/// Only the key holder writes files.
#[rustfmt::skip]
const CHANGE_FILES: &[c_long] = &[
    SYS_pwrite64, SYS_fsync, SYS_fdatasync, SYS_ftruncate, SYS_fallocate, SYS_flock, SYS_fchmod,
    SYS_fchmodat, SYS_fchown, SYS_fchownat, SYS_mkdirat, SYS_unlinkat, SYS_linkat,
    SYS_renameat2, SYS_utimensat, SYS_statfs, SYS_fstatfs,
    #[cfg(not(target_arch = "riscv64"))] SYS_renameat,
    #[cfg(target_arch = "x86_64")] SYS_chmod,
    #[cfg(target_arch = "x86_64")] SYS_chown,
    #[cfg(target_arch = "x86_64")] SYS_mkdir,
    #[cfg(target_arch = "x86_64")] SYS_rmdir,
    #[cfg(target_arch = "x86_64")] SYS_unlink,
    #[cfg(target_arch = "x86_64")] SYS_link,
    #[cfg(target_arch = "x86_64")] SYS_rename,
];

/// These take a socket, so the families below decide what they reach.
#[rustfmt::skip]
const LISTEN: &[c_long] = &[
    SYS_bind, SYS_listen, SYS_accept4,
];

fn first_argument(is: SeccompCmpOp, value: c_int) -> Result<SeccompRule, BackendError> {
    SeccompRule::new(vec![SeccompCondition::new(0, SeccompCmpArgLen::Dword, is, value as u64)?])
}

fn program(profile: Profile) -> Result<BpfProgram, BackendError> {
    // The C library's resolver asks nscd and systemd-resolved over Unix sockets.
    let (calls, socket_families): (&[&[c_long]], &[c_int]) = match profile {
        Profile::KeyHolder => (&[OPEN_FILES, CHANGE_FILES, LISTEN, &[SYS_connect]], &[AF_UNIX]),
        Profile::Gateway => (&[LISTEN], &[AF_INET, AF_INET6]),
        Profile::Proxy => (&[OPEN_FILES, LISTEN, &[SYS_connect]], &[AF_INET, AF_INET6, AF_UNIX]),
        Profile::Sender => (&[OPEN_FILES, &[SYS_connect]], &[AF_INET, AF_INET6, AF_UNIX]),
        Profile::Runner => (&[OPEN_FILES, &[SYS_wait4, SYS_kill]], &[]),
    };
    let always = calls.iter().copied().flatten().chain(RUNTIME);
    let mut rules: BTreeMap<_, _> = always.map(|call| (*call, Vec::new())).collect();
    // `clone` may start a thread and not a process. `clone3` is left out, since a filter cannot
    // read its flags.
    let is_thread = first_argument(SeccompCmpOp::MaskedEq(CLONE_THREAD as u64), CLONE_THREAD)?;
    rules.insert(SYS_clone, vec![is_thread]);
    for family in socket_families {
        rules.entry(SYS_socket).or_default().push(first_argument(SeccompCmpOp::Eq, *family)?);
    }
    let (refuse, architecture) =
        (SeccompAction::Errno(ENOSYS as u32), std::env::consts::ARCH.try_into()?);
    SeccompFilter::new(rules, refuse, SeccompAction::Allow, architecture)?.try_into()
}

/// Restricts the calling thread, and the threads that it starts later. Returns false if the kernel
/// has no such filters.
pub fn restrict(profile: Profile) -> Result<bool, seccompiler::Error> {
    match seccompiler::apply_filter(&program(profile)?) {
        Err(seccompiler::Error::Seccomp(cause))
            if matches!(cause.raw_os_error(), Some(ENOSYS | EINVAL | EPERM)) =>
        {
            Ok(false)
        }
        applied => applied.map(|()| true),
    }
}
