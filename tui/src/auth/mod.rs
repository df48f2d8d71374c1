//! What a client logs in with: its claims, its keys and saved logins, a token, or a device code.

pub mod claims;
pub mod device_code;
pub mod env_token;
pub mod home;
