//! Exports of the audit log: writing them, and verifying them offline.

mod chain_pages;
mod header;
mod json_lines;
mod spreadsheet;
pub mod verify;
mod write;

pub use self::write::{to_file, to_stream};
