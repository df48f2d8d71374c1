//! Whether a call that widens access comes with a fresh second factor. Factors are enrolled and
//! proved in `identity`.

mod require;
pub mod statement;

pub use self::require::{admit, require, require_for, require_where_demanded};
