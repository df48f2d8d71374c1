//! Black-box suites: the real binaries over a real socket, one module for each feature.

// A failed step of a test should stop it, in the harness as much as in the test itself.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

pub mod harness;

mod main_job;
mod python_client;
