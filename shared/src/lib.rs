//! What the daemon and its clients share. Each module below uses only those that are declared
//! before it.
//!
//! Their submodules are also exported here, and programs use these shorter paths.

#[macro_use]
pub mod protocol;

pub mod proofs;

pub mod text;

pub mod files;

pub mod client;

#[cfg(feature = "http")]
pub use self::client::web;
pub use self::{
    files::{draft, locations, private_file, process_tree, share_files, source},
    proofs::{agent_key, chain, checkpoint, request_signature},
    protocol::{
        api,
        error::{self, Code, Error, Result},
        handover, limits, methods, names, openrpc, rate, refusals, scope, secret, time,
    },
    text::{
        approval, credentials, decode, escape, fake_credentials, lenient, mask, route_targets,
        search, share_text, urls, wildcard,
    },
};
