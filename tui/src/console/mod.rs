//! The terminal console. A message updates the state and returns effects, the view draws the state,
//! and the runtime performs the effects.
//!
//! Each module uses only those before it in this list: `widgets`, `context`, `screens`, `app`,
//! `runtime`.

mod app;
mod context;
mod runtime;
mod screens;
#[cfg(test)]
mod tests;
mod widgets;

pub use self::{
    context::{Demo, Settings},
    runtime::run,
};
pub use crate::present::wants_colour;
