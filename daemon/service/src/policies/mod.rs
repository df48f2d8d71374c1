//! Policies: what an agent may ask for at all. They are checked on every use.

mod handlers;
mod rows;

pub use self::rows::{PolicyRow, deny_everything, manifest, require, rules, rules_of};
