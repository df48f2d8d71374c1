//! JSON-RPC 2.0, from accepting a connection to the dispatcher.

pub mod accept;
mod admission;
mod budget;
mod connection;
mod frames;
mod message;
mod outbound;
pub mod remote_request;
mod subscription;
