//! Attestation: whether an executable may act as a namespace's agent. On the socket the daemon
//! hashes the executable. A remote agent can only claim a hash.

pub mod allowlist;
mod check;
mod connection_list;

pub use self::check::require;
