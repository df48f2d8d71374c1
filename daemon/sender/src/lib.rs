//! The sender, a child of the daemon. It makes the daemon's requests to other servers:
//! notifications, and the calls to OpenID issuers. Each process does one job.

mod chat;
mod failure;
mod http;
mod issuer;
mod mail;
mod message;
mod process;
mod target;
mod template;
mod trust;

pub use self::process::{main, run};
