//! What holds on top of the namespaces: no capabilities, a seccomp filter, and Landlock's rules.

use std::{collections::BTreeMap, io, os::fd::OwnedFd};

use bursar_shared::{Code, Result, error::OrFail};
use landlock::{
    ABI, Access, AccessFs, BitFlags, CompatLevel, Compatible, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetError, Scope, path_beneath_rules,
};
use nix::libc::*;
use rustix::{
    fs::{FileType, OFlags, fcntl_getfl, fstat},
    thread::{
        CapabilitiesSecureBits, CapabilitySet, CapabilitySets, clear_ambient_capability_set,
        set_capabilities, set_capabilities_secure_bits,
    },
};
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

use crate::messages::{RUNTIME_FOLDER, Tree};

/// The newest interface that these rules are written for. An older kernel enforces the part that it
/// knows.
const NEWEST: ABI = ABI::V9;

/// These fail as if the kernel lacked them, so that programs fall back where they can. They change
/// mounts and namespaces, reach the kernel's keyrings, which no namespace separates, or open large
/// parts of the kernel that build tools do not need. A filter cannot read the flags of `clone3`.
#[rustfmt::skip]
const MISSING: &[c_long] = &[
    SYS_mount, SYS_umount2, SYS_pivot_root, SYS_chroot, SYS_open_tree, SYS_move_mount, SYS_fsopen,
    SYS_fsconfig, SYS_fsmount, SYS_fspick, SYS_mount_setattr, SYS_setns, SYS_clone3,
    SYS_add_key, SYS_request_key, SYS_keyctl,
    SYS_io_uring_setup, SYS_io_uring_enter, SYS_io_uring_register, SYS_bpf, SYS_perf_event_open,
    SYS_userfaultfd, SYS_open_by_handle_at, SYS_syslog, SYS_quotactl, SYS_kexec_load,
    SYS_init_module, SYS_finit_module, SYS_delete_module,
];

/// The network namespace does not hold every other family. `AF_VSOCK` reaches the hypervisor.
const SOCKET_FAMILIES: [c_int; 4] = [AF_UNIX, AF_INET, AF_INET6, AF_NETLINK];

/// Landlock's first version refuses every rename between folders, which breaks ordinary tools.
pub fn require_landlock() -> Result<()> {
    let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    strict.handle_access(AccessFs::Refer).and_then(Ruleset::create).map(drop).map_err(|_| {
        Code::Failed.error("this kernel has no Landlock that the sandbox can use").hint("nothing was run; it needs Linux 5.19 or later, with `landlock` in the boot parameter `lsm=`")
    })
}

/// Drops every capability and installs the filters, for the calling thread and all that it starts.
pub fn restrict_system_calls() -> Result<()> {
    drop_capabilities().or_fail("drop the sandbox's capabilities")?;
    let programs = filters().or_fail("build the seccomp filter")?;
    programs
        .iter()
        .try_for_each(|program| seccompiler::apply_filter(program))
        .or_fail("restrict the sandbox's system calls")
}

fn drop_capabilities() -> io::Result<()> {
    // Without this, root would get them all back at its next `exec`.
    set_capabilities_secure_bits(
        CapabilitiesSecureBits::NO_ROOT | CapabilitiesSecureBits::NO_ROOT_LOCKED,
    )?;
    clear_ambient_capability_set()?;
    let none = CapabilitySet::empty();
    Ok(set_capabilities(
        None,
        CapabilitySets { effective: none, permitted: none, inheritable: none },
    )?)
}

fn filters() -> Result<Vec<BpfProgram>, BackendError> {
    let argument =
        |index, is, value: u64| SeccompCondition::new(index, SeccompCmpArgLen::Dword, is, value);
    let rule = |index, is, value| SeccompRule::new(vec![argument(index, is, value)?]);
    let new_user = CLONE_NEWUSER as u64;
    let other_family =
        SOCKET_FAMILIES.into_iter().map(|family| argument(0, SeccompCmpOp::Ne, family as u64));
    let forbidden = BTreeMap::from([
        // A user namespace of its own would give the command capabilities again.
        (SYS_clone, vec![rule(0, SeccompCmpOp::MaskedEq(new_user), new_user)?]),
        (SYS_unshare, vec![rule(0, SeccompCmpOp::MaskedEq(new_user), new_user)?]),
        (SYS_socket, vec![SeccompRule::new(other_family.collect::<Result<_, _>>()?)?]),
        (
            SYS_ioctl,
            vec![
                rule(1, SeccompCmpOp::Eq, TIOCSTI as _)?,
                rule(1, SeccompCmpOp::Eq, TIOCLINUX as _)?,
            ],
        ),
    ]);
    let missing = MISSING.iter().map(|call| (*call, Vec::new())).collect();
    let program = |rules, errno: c_int| {
        SeccompFilter::new(
            rules,
            SeccompAction::Allow,
            SeccompAction::Errno(errno as u32),
            std::env::consts::ARCH.try_into()?,
        )?
        .try_into()
    };
    Ok(vec![program(forbidden, EPERM)?, program(missing, ENOSYS)?, no_x32_calls()])
}

/// On x86-64, each system call has a second number with this bit set, which the lists above miss.
fn no_x32_calls() -> BpfProgram {
    const X32_BIT: u32 = 0x4000_0000;
    let step = |code: u32, k, jf| seccompiler::sock_filter { code: code as u16, jt: 0, jf, k };
    vec![
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JSET | BPF_K, X32_BIT, 1),
        step(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS as u32, 0),
        step(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
    ]
}

/// Repeats the mounts' rules, and adds what mounts cannot say: from Linux 7.1, no connection to a
/// Unix socket that a process outside listens on, even in a folder that the command may write.
pub fn restrict_files(tree: &Tree, streams: &[OwnedFd]) -> Result<()> {
    let apply = || {
        let writable = tree
            .mounts
            .iter()
            .filter(|mount| mount.writable)
            .map(|mount| mount.target.as_path())
            .chain(["/dev".as_ref()]);
        let reopened = streams.iter().filter_map(|stream| {
            Some(Ok::<_, RulesetError>(PathBeneath::new(stream, access_to_stream(stream)?)))
        });
        Ruleset::default()
            .handle_access(AccessFs::from_all(NEWEST))?
            .scope(Scope::from_all(NEWEST))?
            .create()?
            .add_rules(path_beneath_rules(["/"], AccessFs::from_read(NEWEST)))?
            .add_rules(path_beneath_rules(
                [RUNTIME_FOLDER],
                AccessFs::ResolveUnix | AccessFs::ReadFile,
            ))?
            .add_rules(path_beneath_rules(
                writable,
                AccessFs::from_all(NEWEST) & !AccessFs::ResolveUnix,
            ))?
            .add_rules(reopened)?
            .restrict_self()
    };
    apply().map(drop).or_fail("restrict the sandbox's files with Landlock")
}

/// Lets `/dev/stdout` and the like be opened again when they lead to a file outside, in the way that
/// the stream was opened and no other.
fn access_to_stream(stream: &OwnedFd) -> Option<BitFlags<AccessFs>> {
    let status = fstat(stream).ok()?;
    let kind = FileType::from_raw_mode(status.st_mode);
    // Landlock takes no rule for a file that exists only in memory, and does not restrict one.
    (kind == FileType::RegularFile && status.st_nlink > 0 || kind == FileType::CharacterDevice)
        .then_some(())?;
    Some(match fcntl_getfl(stream).ok()? & OFlags::RWMODE {
        OFlags::RDONLY => AccessFs::ReadFile.into(),
        _ => AccessFs::WriteFile | AccessFs::Truncate,
    })
}
