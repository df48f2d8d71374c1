//! Black-box suites: the real binaries over a real socket, one module for each feature.

// A failed step of a test should stop it, in the harness as much as in the test itself.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

pub mod harness;

mod abuse;
mod access_matrix;
mod agents;
mod approvals;
mod attestation;
mod audit_anchors;
mod audit_export;
mod audit_log;
mod audit_retention;
mod audit_tampering;
mod backups;
mod bad_input;
mod broker;
mod channels;
mod cli;
mod confinement;
mod console;
mod containers;
mod crashes;
mod daemon_process;
mod demo;
mod doctor;
mod end_to_end;
mod enrolment;
mod events;
mod factors;
mod gateway;
mod grants;
mod honey_tokens;
mod inventory;
mod json_rpc;
mod jwt;
mod key_management;
mod key_rotation;
mod keyless;
mod leaks;
mod limits;
mod logins;
mod memory;
mod model;
mod namespaces;
mod operators;
mod other_users;
mod planted_decoys;
mod policies;
mod project;
mod python_client;
mod rate_limits;
mod reloads;
mod restart;
mod row_tampering;
mod sandbox;
mod schemas;
mod searches;
mod secret_upkeep;
mod secrets;
mod setup;
mod soak;
mod standby;
mod tokens;
mod unsealing;
mod upgrades;
