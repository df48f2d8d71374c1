//! AWS routes: telling what a client's request does, and signing it with the real keys.

pub mod call;
pub mod s3;
pub mod sign;
