//! The messages between the key holder and the proxy.
//!
//! The key holder sends a [`ProxySetup`] and is told the bound address. From then on the proxy
//! sends numbered [`PermitRequest`]s, and receives a [`Permit`] or an error under each number, in
//! any order.

pub mod header_rules;
mod messages;

pub use self::messages::{PROXY_CONNECTIONS, Permit, PermitRequest, ProxySetup};
