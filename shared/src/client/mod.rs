//! The blocking client, over the daemon's socket or, with the feature `http`, through a gateway.

mod connection;
pub mod descriptors;
mod frame;
#[cfg(feature = "http")]
mod gateway;
mod incoming;
#[cfg(not(feature = "http"))]
mod no_gateway;
mod socket;
#[cfg(feature = "http")]
pub mod web;

pub use self::{
    connection::{Client, Endpoint},
    frame::garbled,
};
pub use crate::protocol::http::{RPC_PATH, STREAM_TYPE};
