//! Alarms: raising them, merging repeats, and the methods that answer them.

pub mod exposures;
mod handlers;
mod notice;
pub mod planted_keys;
mod row;
pub mod trigger;

pub use self::{
    planted_keys::PlantedKey,
    row::Alarm,
    trigger::{AlarmTrigger, raise, raise_once},
};
