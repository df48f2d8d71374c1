//! One call on its way to its handler, and the ways in which a handler can be run.

#[macro_use]
mod handler;

pub mod pacing;
mod params;
mod progress;
mod running;

pub use self::{
    handler::{Answer, Handler},
    params::{Members, Params},
    progress::{EventSink, Progress},
    running::Request,
};
