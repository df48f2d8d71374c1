//! The credential proxy, a child of the daemon. It adds a route's key to an agent's request, and
//! takes the key out of the response. The key holder decides about each request and connection.
//!
//! A connection comes from the proxy's own listener (`server`) or is handed over by a run
//! (`run_socket`). `intercept` sends it into a `tunnel`, or ends its TLS and reads its requests,
//! which `forward` then takes to the `upstream`.

mod addresses;
mod authority;
mod client_socket;
mod connect;
mod connection;
mod dial;
mod forward;
mod grpc;
mod headers;
mod idle;
mod intercept;
mod key_holder;
mod links;
mod outbound;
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
