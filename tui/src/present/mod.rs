//! How things are put into words, for the console and the command line alike.

pub mod channel;
pub mod describe;
pub mod identity;
pub mod keys;
pub mod provenance;
mod sheet;
pub mod text;
mod times;

pub use self::{
    sheet::{Sheet, Tone},
    times::Times,
};
