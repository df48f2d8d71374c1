//! Matches a policy's patterns against paths and agents' names, in bounded time and memory.
//!
//! A pattern becomes at most one step for each of its bytes. Matching keeps the set of positions in
//! the text that the steps so far can reach, so each step runs once and nothing backtracks.

mod pattern;
mod positions;
mod steps;
#[cfg(test)]
mod tests;

pub use self::{pattern::Patterns, positions::Text};
