//! Secrets: storing, listing and releasing them.

mod import;
mod manage;
mod release;

pub use self::manage::put;
