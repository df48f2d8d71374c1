//! The credential proxy, a child of the daemon. It adds a route's key to an agent's request, and
//! takes the key out of the response. The key holder decides about each request and connection.
//!
//! A connection comes from the proxy's own listener (`server`) or is handed over by a run
//! (`run_socket`). `intercept` sends it into a `tunnel`, or ends its TLS and reads its requests,
//! which `forward` then takes to the `upstream` under a `permit`. `postgres` serves database clients.

mod addresses;
mod authority;
mod aws;
mod body;
mod client_socket;
mod connect;
mod connection;
mod decoys;
mod dial;
mod exchange;
mod forward;
mod git;
mod grpc;
mod headers;
mod idle;
mod intercept;
mod key_holder;
mod links;
mod mint;
mod outbound;
mod permit;
mod postgres;
mod refusal;
mod run;
mod run_socket;
mod scrub;
mod server;
mod ssh;
mod tunnel;
mod upstream;
mod websocket;

pub use self::server::main;

/// The parsers of what clients send, for the fuzz targets.
#[doc(hidden)]
pub mod parsers {
    pub use hyper::Request;

    pub use crate::{
        aws::call::{operations as aws_operations, scope as aws_scope},
        git::{Push, Unread},
        postgres::{literals::without_literals, wire::Startup},
    };
}
