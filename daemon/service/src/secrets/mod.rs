//! Secrets: storing, listing and releasing them.

mod ages;
mod dependents;
mod generate;
mod import;
mod manage;
mod release;

pub use self::{
    ages::{note_use, warn_of_due, write_last_uses},
    manage::put,
};
