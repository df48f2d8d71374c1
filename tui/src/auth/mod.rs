//! What a client logs in with: its claims, its keys and saved logins, a token, a device code, or
//! an SSH key.

pub mod claims;
pub mod device_code;
pub mod env_token;
pub mod home;
pub mod ssh_agent_protocol;
pub mod ssh_signer;
pub mod user;
