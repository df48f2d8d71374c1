//! The credential proxy, a child of the daemon. It adds a route's key to an agent's request, and
//! takes the key out of the response. The key holder decides about each request.

mod forward;
mod headers;
mod idle;
mod key_holder;
mod scrub;
mod server;

pub use self::server::main;
