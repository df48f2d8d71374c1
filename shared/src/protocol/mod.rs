//! The wire protocol: its types, its table of methods, its errors and its limits.

#[macro_use]
mod macros;
#[macro_use]
mod method_table;

mod access;
pub mod api;
pub(crate) mod checkpoint;
pub mod error;
pub mod handover;
pub mod http;
pub mod limits;
pub mod methods;
pub mod names;
pub mod openrpc;
pub(crate) mod public_key;
pub mod rate;
pub mod refusals;
pub mod scope;
pub mod secret;
pub mod time;
