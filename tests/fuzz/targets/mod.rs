//! The fuzz targets, as ordinary code that both libFuzzer and the replay test call.

pub mod aws;
pub mod backups;
pub mod dotenv;
pub mod frames;
pub mod git;
pub mod postgres;
pub mod shares;
pub mod tokens;

mod embedded_vault;
mod fixture;
mod splice;

pub trait FuzzTarget {
    /// Prepares what all inputs share, such as a running daemon.
    fn new() -> Self;

    /// Panics if `input` breaks the target's property. Returns how many results it checked.
    fn run(&mut self, input: &[u8]) -> usize;
}
