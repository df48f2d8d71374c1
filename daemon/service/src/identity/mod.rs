//! Identifies the caller: operators, agents, their credentials, and the current rights of a login.

mod agent_login;
pub mod agents;
pub mod bearer;
mod bootstrap;
mod establish;
mod expiry;
mod federated;
pub mod login;
pub mod nonces;
mod operators;
mod resolution;
mod subject_names;
mod tokens;

pub use self::{
    bearer::BearerLogin, expiry::forget_expired, resolution::resolve,
    subject_names::require_free_name, tokens::jwt_keys::JwtKey,
};
