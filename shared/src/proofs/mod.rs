//! Signatures and hashes that a client can make or check without the daemon.

pub mod agent_key;
pub mod chain;
pub mod checkpoint;
pub mod request_signature;
