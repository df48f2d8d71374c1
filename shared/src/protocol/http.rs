//! The paths and the media type that the gateway and its clients agree on.

pub const RPC_PATH: &str = "/v1/rpc";

pub const WHOAMI_PATH: &str = "/v1/whoami";
pub const METRICS_PATH: &str = "/metrics";
/// The page on which a person approves a device's login.
pub const DEVICE_PAGE_PATH: &str = "/device";
/// The same page, for an operator with an account in the vault.
pub const ACCOUNT_PAGE_PATH: &str = "/device/account";
pub const APPROVAL_PAGE_PATH: &str = "/approve";
/// A response of this type carries events too, one JSON text to a line.
pub const STREAM_TYPE: &str = "application/x-ndjson";
