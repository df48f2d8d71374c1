//! Enrolment by the device flow: a device submits its key and shows a code, and an operator binds
//! the key to a new agent.

mod answer;
mod ask;
mod devices;
mod row;

pub use self::{devices::Device, row::Enrolment};
