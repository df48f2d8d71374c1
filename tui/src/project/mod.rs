//! What a project wants from the vault: its `bursar.toml`, and references to secrets.

mod manifest;
pub mod matching;
mod reference;
pub mod template;

pub use self::{
    manifest::{FILE_NAME, Manifest},
    reference::{Reference, SCHEME, VariableName},
};
