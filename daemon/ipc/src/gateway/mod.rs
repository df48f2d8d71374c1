//! The messages between the key holder and the gateway.
//!
//! On the child's own socket the key holder sends a [`GatewayJob`]. For `Serve`, the gateway
//! replies with its port, is told its URL, and later receives each new certificate. For every
//! request the gateway passes one end of a new socket pair, so that each request has its own flow
//! control and can be closed separately. On that socket it sends a [`RemoteRequest`], and then:
//!
//! - For a page, it receives a [`PageReply`].
//! - For a call, it is told how long a body may be, or why the credential is refused. It sends the
//!   body, and receives JSON-RPC frames until the socket closes.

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
