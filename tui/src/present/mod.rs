//! Formats and prints things for people, in both the console and the command line.

pub mod audit_filter;
pub mod channel;
pub mod dependents;
pub mod describe;
mod document;
pub mod enrolment;
pub mod factor;
pub mod grant;
pub mod identity;
pub mod keys;
mod output;
pub mod run;
pub mod text;
mod time;

pub use self::{
    document::{Document, Tone},
    output::{Output, wants_colour},
    time::TimeFormatter,
};
