//! What the key holder and the gateway say to each other.
//!
//! On the child's own socket the key holder sends a [`GatewayJob`]. A gateway that serves replies with its
//! port, is told its URL, and later receives each new certificate. For every request it passes one end of a
//! new socket pair, so that each request has its own flow control and its own hang-up. There it sends a
//! [`RemoteRequest`], and then:
//!
//! - for a page, it receives a [`PageReply`];
//! - for a call, it is told how long a body may be, or why the credential is refused. It sends the body,
//!   and receives JSON-RPC frames until the socket closes.

mod page;
mod per_second;
mod request;
mod setup;

pub use self::{
    page::{Callback, DeviceLoginRequest, FederatedUser, PageAction, PageReply, View},
    per_second::PerSecondLimit,
    request::{CallHead, Credential, GatewayRoute, RemoteRequest, RemoteRequestKind},
    setup::{GatewayJob, GatewaySetup, Network, TlsIdentity},
};
