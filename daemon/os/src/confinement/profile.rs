//! What each of the daemon's processes may do once it has confined itself.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// It reads and writes files, and uses Unix sockets. It opens no IP socket and starts no program.
    KeyHolder,
    /// It accepts TCP connections. It opens no file and connects nowhere.
    Gateway,
    /// It accepts and makes TCP connections, and reads the system's resolver and certificate files.
    Proxy,
    /// As the proxy, but it does not listen.
    Sender,
    /// It waits for a command and signals it, and reads `/proc`. It opens no socket.
    Runner,
}
