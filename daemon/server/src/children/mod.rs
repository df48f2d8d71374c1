//! The key holder's side of its long-lived children.

pub mod gateway;
pub mod proxy;
pub mod restart;
