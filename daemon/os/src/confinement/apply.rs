//! Confines a process, and remembers what the kernel could enforce.

use std::sync::OnceLock;

use bursar_shared::{Result, error::OrFail};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::{files, profile::Profile, system_calls};

/// Which of the two mechanisms the kernel offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KernelSupport {
    pub landlock: bool,
    pub seccomp: bool,
}

static SUPPORT: OnceLock<KernelSupport> = OnceLock::new();

/// Confines the calling thread and the threads that it starts later. Call it before any other
/// thread is started.
///
/// A mechanism that the kernel lacks is left out, and `bursar doctor` reports that. Any other
/// failure is an error.
pub fn confine(profile: Profile) -> Result<()> {
    let landlock = files::is_available();
    // The key holder reads the executables of its callers, which may be anywhere.
    if profile != Profile::KeyHolder {
        files::restrict(profile).or_fail("restrict this process's files with Landlock")?;
    }
    let seccomp = system_calls::restrict(profile)
        .or_fail("restrict this process's system calls with seccomp")?;
    SUPPORT.get_or_init(|| KernelSupport { landlock, seccomp });
    Ok(())
}

/// `None` in a process that has not confined itself, such as one that embeds the daemon.
pub fn kernel_support() -> Option<KernelSupport> {
    SUPPORT.get().copied()
}

/// Asks the kernel for a socket of each IP family. Nothing is bound, connected or sent.
pub fn can_open_ip_socket() -> bool {
    let opens = |family| socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).is_ok();
    opens(AddressFamily::Inet) || opens(AddressFamily::Inet6)
}

#[cfg(test)]
mod tests {
    use std::{
        fs,
        net::{TcpListener, TcpStream, UdpSocket},
        os::unix::net::UnixDatagram,
        process::Command,
        thread,
    };

    use super::*;

    /// Which of these a thread can do under `profile`, or unconfined.
    fn abilities(profile: Option<Profile>) -> Vec<&'static str> {
        let (server, folder) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
        let (address, file) = (server.local_addr().unwrap(), folder.path().join("file"));
        fs::write(&file, "x").unwrap();
        let confined = thread::spawn(move || {
            profile.map(confine).transpose().unwrap();
            let attempts = [
                ("listen", TcpListener::bind("127.0.0.1:0").is_ok()),
                ("connect", TcpStream::connect(address).is_ok()),
                ("udp", UdpSocket::bind("127.0.0.1:0").is_ok()),
                ("unix", UnixDatagram::unbound().is_ok()),
                ("read", fs::read(&file).is_ok()),
                ("write", fs::OpenOptions::new().append(true).open(&file).is_ok()),
                (
                    "execute",
                    Command::new("/bin/true").status().is_ok_and(|status| status.success()),
                ),
                ("thread", thread::Builder::new().spawn(|| ()).is_ok()),
            ];
            attempts.into_iter().filter(|(_, worked)| *worked).map(|(name, _)| name).collect()
        });
        confined.join().unwrap()
    }

    #[test]
    fn the_key_holder_opens_no_ip_socket_and_starts_no_program() {
        assert_eq!(abilities(None).len(), 8, "every attempt works without the filter");
        assert_eq!(abilities(Some(Profile::KeyHolder)), ["unix", "read", "write", "thread"]);
    }

    #[test]
    #[ignore = "needs a kernel with Landlock"]
    fn each_child_can_do_its_own_job_alone() {
        assert_eq!(abilities(Some(Profile::Gateway)), ["listen", "udp", "thread"]);
        assert_eq!(abilities(Some(Profile::Proxy)), ["listen", "connect", "udp", "unix", "thread"]);
        assert_eq!(abilities(Some(Profile::Sender)), ["connect", "unix", "thread"]);
        assert_eq!(abilities(Some(Profile::Runner)), ["thread"]);
    }
}
