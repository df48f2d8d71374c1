//! Tokens of every kind: making, presenting, listing and revoking them.

mod api_keys;
mod jwt;
pub mod jwt_keys;
mod lookup;
mod manage;
mod presented;
mod projects;
pub mod remote;
pub mod services;
