//! The console as a whole: its state, how each message changes it, and how it is drawn. This layer
//! does no I/O. It returns effects for the runtime to perform.

mod input;
mod keymap;
mod navigation;
mod state;
mod tabs;
mod update;
mod view;

pub use self::{state::App, update::Message, view::draw};
