//! Single sign-on by the device flow: a device shows a code, and its owner signs in at an issuer
//! and approves that code in a browser.

mod answer;
pub mod browser;
mod browser_session;
mod cookie;
mod device;
mod people;
mod row;
mod sign_in;

pub use self::row::DeviceLogin;
