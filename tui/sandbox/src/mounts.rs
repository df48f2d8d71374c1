//! Builds the sandbox's file tree, starting from an empty root.

use std::{
    ffi::{CStr, OsString},
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::{
        ffi::OsStringExt,
        fs::{OpenOptionsExt, symlink},
    },
    path::{Path, PathBuf},
};

use bursar_shared::{Result, error::OrFail};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustix::{
    fs::{AtFlags, CWD, StatVfsMountFlags, StatxAttributes, StatxFlags, statvfs, statx},
    mount::{
        MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_bind_recursive, mount_change,
        mount_remount, unmount,
    },
};

use crate::messages::{File, Mount, Protection, RUNTIME_FOLDER, Tree};

/// Where the host's tree is while the sandbox's is built.
const HOST: &str = "/.host";
const EMPTY_FILE: &str = "/run/bursar/empty";
const DEVICES: [&str; 6] = ["null", "zero", "full", "random", "urandom", "tty"];
const HARMLESS: MountFlags = MountFlags::NOSUID.union(MountFlags::NODEV);
/// How often a protected path that is missing is looked for again.
const RETRY_MILLIS: u8 = 20;

fn mount_new(
    kind: &str,
    target: impl AsRef<Path>,
    flags: MountFlags,
    options: &CStr,
) -> io::Result<()> {
    fs::create_dir_all(&target)?;
    Ok(mount(kind, target.as_ref(), kind, flags, options)?)
}

pub fn enter_empty_root() -> Result<()> {
    let enter = || {
        mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC)?;
        mount_new("tmpfs", "/tmp", HARMLESS, c"mode=755")?;
        fs::create_dir(format!("/tmp{HOST}"))?;
        nix::unistd::pivot_root("/tmp", format!("/tmp{HOST}").as_str())?;
        std::env::set_current_dir("/")?;
        mount_new("proc", "/proc", HARMLESS | MountFlags::NOEXEC, c"")?;
        // Few programs need it, and some hosts refuse it.
        let _ = mount_new("sysfs", "/sys", HARMLESS | MountFlags::NOEXEC | MountFlags::RDONLY, c"");
        fs::create_dir_all(RUNTIME_FOLDER)?;
        make_devices()
    };
    enter().or_fail("mount the sandbox's root")
}

fn make_devices() -> io::Result<()> {
    mount_new(
        "devpts",
        "/dev/pts",
        MountFlags::NOSUID | MountFlags::NOEXEC,
        c"newinstance,ptmxmode=0666,mode=620",
    )?;
    mount_new("tmpfs", "/dev/shm", HARMLESS, c"mode=1777")?;
    for device in DEVICES {
        fs::File::create(format!("/dev/{device}"))?;
        mount_bind_recursive(format!("{HOST}/dev/{device}"), format!("/dev/{device}"))?;
    }
    let links = [
        ("ptmx", "pts/ptmx"),
        ("fd", "/proc/self/fd"),
        ("stdin", "fd/0"),
        ("stdout", "fd/1"),
        ("stderr", "fd/2"),
    ];
    links.into_iter().try_for_each(|(name, to)| symlink(to, format!("/dev/{name}")))
}

pub fn build(tree: &Tree, files: &[File]) -> Result<()> {
    for one in &tree.mounts {
        add(one).or_fail(format_args!("show {} in the sandbox", one.target.display()))?;
    }
    unmount(HOST, UnmountFlags::DETACH)
        .map_err(io::Error::from)
        .and_then(|()| fs::remove_dir(HOST))
        .or_fail("hide the host's files")?;
    make_read_only(&tree.mounts).or_fail("make the system read-only in the sandbox")?;
    for (link, to) in &tree.links {
        // This fails where the host's own link is already shown.
        let _ = link.parent().map(fs::create_dir_all);
        let _ = symlink(to, link);
    }
    fs::write(EMPTY_FILE, "").or_fail("prepare the sandbox")?;
    for (index, file) in files.iter().enumerate() {
        place(file, index).or_fail(format_args!("write {} in the sandbox", file.path.display()))?;
    }
    for (path, protection) in &tree.protections {
        match protect(path.as_ref(), *protection) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            outcome => {
                outcome.or_fail(format_args!("protect {} in the sandbox", path.display()))?
            }
        }
    }
    // Root could otherwise change the kernel's settings, which check only the uid.
    ["/proc", "/"]
        .into_iter()
        .try_for_each(|path| remount_read_only(path.as_ref()))
        .or_fail("make the sandbox's root read-only")
}

fn add(Mount { source, target, .. }: &Mount) -> io::Result<()> {
    // An earlier run may have left a link here, which must not lead this one to the host's files.
    if target.ancestors().any(Path::is_symlink) {
        return Err(io::Error::other("a symbolic link is in its place"));
    }
    let Some(source) = source else { return mount_new("tmpfs", target, HARMLESS, c"mode=700") };
    let source = Path::new(HOST).join(source.strip_prefix("/").unwrap_or(source));
    if source.is_dir() {
        fs::create_dir_all(target)?;
    } else if !target.exists() {
        target.parent().map(fs::create_dir_all).transpose()?;
        fs::File::create_new(target)?;
    }
    Ok(mount_bind_recursive(&source, target)?)
}

fn remount_read_only(path: &Path) -> io::Result<()> {
    // The kernel refuses a remount that would lift one of the host's restrictions.
    let no_exec = statvfs(path)?.f_flag.contains(StatVfsMountFlags::NOEXEC);
    let kept = if no_exec { MountFlags::NOEXEC } else { MountFlags::empty() };
    Ok(mount_remount(path, MountFlags::BIND | MountFlags::RDONLY | HARMLESS | kept, "")?)
}

fn is_mount_point(path: &Path) -> bool {
    statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty())
        .is_ok_and(|status| status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

/// A folder may have brought the host's other mounts with it, and each needs its own remount.
fn make_read_only(mounts: &[Mount]) -> io::Result<()> {
    let table = fs::read("/proc/self/mountinfo")?;
    let points = table
        .split(|byte| *byte == b'\n')
        .filter_map(|line| line.split(|byte| *byte == b' ').nth(4))
        .map(unescape);
    let is_read_only = |point: &PathBuf| {
        mounts
            .iter()
            .rfind(|mount| point.starts_with(&mount.target))
            .is_some_and(|mount| !mount.writable)
    };
    points
        .filter(is_read_only)
        .filter(|point| is_mount_point(point))
        .try_for_each(|point| remount_read_only(&point))
}

/// Undoes the octal escapes of `mountinfo`.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut path = Vec::new();
    while let [first, rest @ ..] = field {
        let escaped = rest
            .get(..3)
            .filter(|_| *first == b'\\')
            .and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok());
        path.push(escaped.unwrap_or(*first));
        field = &rest[escaped.map_or(0, |_| 3)..];
    }
    OsString::from_vec(path).into()
}

fn write_new(path: &Path, content: &[u8]) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?.write_all(content)
}

fn place(File { path, content, replaces }: &File, index: usize) -> io::Result<()> {
    if !replaces {
        return write_new(path, content.expose());
    }
    if path.exists() {
        let copy = format!("{RUNTIME_FOLDER}/system/{index}");
        write_new(copy.as_ref(), content.expose())?;
        mount_bind_recursive(copy, path)?;
        return remount_read_only(path);
    }
    // `/etc/resolv.conf` is often a link into `/run`, which the sandbox does not show.
    match (fs::read_link(path), path.parent()) {
        (Ok(to), Some(folder)) => write_new(&folder.join(to), content.expose()),
        _ => Ok(()),
    }
}

fn protect(path: &Path, protection: Protection) -> io::Result<()> {
    match (protection, fs::symlink_metadata(path)?.is_dir()) {
        (Protection::Pinned, _) => return Ok(mount_bind_recursive(path, path)?),
        (Protection::ReadOnly, _) => mount_bind_recursive(path, path)?,
        (Protection::Hidden, true) => mount_new("tmpfs", path, HARMLESS, c"mode=500")?,
        (Protection::Hidden, false) => mount_bind_recursive(EMPTY_FILE, path)?,
    }
    remount_read_only(path)
}

/// When an editor or git replaces a protected file from outside, the kernel drops the mount over it.
/// This puts it back.
pub fn keep_protected(protections: &[(OsString, Protection)]) -> io::Result<()> {
    let table = fs::File::open("/proc/self/mountinfo")?;
    let watched = protections.iter().map(|(path, protection)| (Path::new(path), *protection));
    let watched: Vec<_> = watched.filter(|(path, _)| path.exists()).collect();
    let mut timeout = PollTimeout::NONE;
    loop {
        let has_changed =
            poll(&mut [PollFd::new(std::os::fd::AsFd::as_fd(&table), PollFlags::POLLPRI)], timeout)
                != Ok(0);
        let bare = watched.iter().filter(|(path, _)| !is_mount_point(path));
        let failures = bare
            .filter(|(path, protection)| path.is_symlink() || protect(path, *protection).is_err())
            .count();
        timeout = if has_changed || failures > 0 { RETRY_MILLIS.into() } else { PollTimeout::NONE };
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_mount_point_is_read_with_its_spaces() {
        assert_eq!(super::unescape(br"/a\040b\134040\9").to_str(), Some(r"/a b\040\9"));
    }
}
