//! Short-lived credentials that the proxy obtains with a route's secret.

mod cache;
mod endpoints;

pub use self::{cache::Minted, endpoints::Credential};
