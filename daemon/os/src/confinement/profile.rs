//! What each of the daemon's processes may do once it has confined itself.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// The key holder reads and writes files, and uses Unix sockets. It opens no IP socket and
    /// starts no program.
    KeyHolder,
    /// The gateway accepts TCP connections. It opens no file and connects nowhere.
    Gateway,
    /// The proxy accepts and makes TCP connections, and reads the system's resolver and certificate
    /// files.
    Proxy,
    /// The same as `Proxy`, except that the sender does not listen.
    Sender,
    /// A runner waits for a command and signals it, and reads `/proc`. It opens no socket.
    Runner,
}
