//! Bursar's console and command line. Both reach the daemon only through its API.
//!
//! Each module uses only those before it in this list: `present`, `auth`, `files`, `project`,
//! `launch`, `console`, `demo`, `cli`.

mod auth;
mod cli;
pub mod console;
mod demo;
mod files;
mod launch;
mod present;
mod project;

pub use cli::{command, main};
pub use demo::DEMO_DAEMON;
#[doc(hidden)]
pub use files::variables::{Format, Variables};

/// The JSON Schema of `bursar.toml`.
#[doc(hidden)]
pub fn manifest_schema() -> schemars::Schema {
    schemars::schema_for!(project::Manifest)
}
