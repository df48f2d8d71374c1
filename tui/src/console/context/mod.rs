//! The state that all screens share, through which a screen asks for calls and other effects.

mod calls;
mod effect;
mod screen_id;
mod settings;
mod state;
mod step_up;

pub use self::{
    calls::Change,
    effect::{Call, DaemonEffect, Effect, Transition},
    screen_id::{Area, ScreenId},
    settings::{Demo, Settings},
    state::{Context, Form, Popup, SignOn, Stale},
};
