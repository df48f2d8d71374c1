//! What the daemon and its clients agree on: wire types, the method table, errors and the client.

#[macro_use]
mod macros;

pub mod agent_key;
pub mod api;
pub mod chain;
pub mod checkpoint;
pub mod client;
pub mod decode;
pub mod draft;
pub mod error;
pub mod escape;
pub mod limits;
pub mod locations;
pub mod mask;
pub mod methods;
pub mod names;
pub mod openrpc;
pub mod private_file;
pub mod process_tree;
pub mod request_signature;
pub mod scope;
pub mod secret;
pub mod share_files;
pub mod share_text;
pub mod source;
pub mod time;
pub mod web;

pub use error::{Code, Error, Result};
