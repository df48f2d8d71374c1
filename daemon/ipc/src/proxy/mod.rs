//! The messages between the key holder and the proxy.
//!
//! The key holder passes a socket for new runs, sends a [`ProxySetup`], and is told the bound
//! address. From then on the proxy sends numbered [`ProxyRequest`]s, and receives a reply or an
//! error under each number, in any order. For each run, the socket for new runs carries two more: the
//! run's control socket, and the one on which the run hands over its connections.

pub mod header_rules;
mod messages;
pub mod secrets;

pub use self::messages::*;
