//! Enrolment by the device flow: a key asks, shows a code, and an operator binds it to a new agent.

mod answer;
mod ask;
mod devices;
mod row;

pub use self::row::Enrolment;
