//! The parts that screens are made of.

mod field;
mod form;
mod input;
mod listing;
mod paint;
mod scroll;

pub use self::{
    form::Form,
    input::Input,
    listing::{Listing, Moved},
    paint::{bar, lines, pane, style},
    scroll::{Scroll, dialog},
};
