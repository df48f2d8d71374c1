//! PostgreSQL routes. The proxy takes the placeholder as the client's password, logs in upstream
//! with the real one, and then passes the messages on.

mod cancel;
mod client_reader;
pub mod literals;
mod login;
mod relay;
mod session;
pub mod wire;

pub use self::session::{Databases, Sessions};
