//! The state of a call in progress, and the ways in which its handler can be run.

#[macro_use]
mod handler;

pub mod pacing;
mod params;
mod progress;
mod running;

pub use self::{
    handler::{Answer, EncodedResult, Handler, SingleStep},
    params::{JsonText, Members, Params},
    progress::{EventSink, Progress},
    running::Request,
};
