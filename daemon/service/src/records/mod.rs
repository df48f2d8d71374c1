//! The rows that several domains read: agents, operators, services, sessions, tokens, secrets and
//! routes.

pub mod agent;
mod disabled_person;
pub mod factors;
mod operator;
pub mod route;
pub mod secret;
mod service;
pub mod session;
pub mod task;
pub mod token;

pub use self::{
    agent::Agent,
    disabled_person::DisabledPerson,
    operator::{Operator, VAULT_OWNER},
    route::{ROUTE_BY_NAME, Route},
    secret::Secret,
    service::Service,
    session::{FederatedRoles, Session},
    token::{ACCESS_LIFE, ParentCredential, RemoteLogin, Token},
};
