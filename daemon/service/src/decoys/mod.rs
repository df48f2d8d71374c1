//! Decoys, or honey tokens: making them, and what happens when an agent names one.

mod manage;
mod response;

pub use self::response::{among, is_suspended, named_in_call, trip, trip_for_sending};
