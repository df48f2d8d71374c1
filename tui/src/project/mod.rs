//! A project's use of the vault: its `bursar.toml`, its templates, and its references to secrets.

mod manifest;
pub mod matching;
pub mod plain_value;
mod reference;
mod sandbox_table;
pub mod template;

pub use self::{
    manifest::{FILE_NAME, Manifest},
    plain_value::PlainValue,
    reference::{Reference, SCHEME, VariableName},
    sandbox_table::{Profile, SandboxSettings},
};
