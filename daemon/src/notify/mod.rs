//! Notifications. An event puts a notice in each interested channel's outbox, in its own
//! transaction; the courier sends them later, so no call ever waits on a network.

pub mod channels;
mod chat;
mod command;
mod config;
pub mod courier;
pub mod events;
mod http;
mod mail;
mod message;
mod outbox;
pub mod sealed_hook;
mod standing;
mod target;
mod template;

pub use self::{config::NotifyConfig, courier::Courier};
