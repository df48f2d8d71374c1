//! Runs: opening and ending them, and answering the proxy about their connections.

mod hosts;
mod manage;
mod open;
mod proxy_requests;
mod ssh;

pub use self::{manage::announce_detached, proxy_requests::answer_proxy};
