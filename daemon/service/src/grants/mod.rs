//! Grants: an agent asks for exact paths, and a person answers.

mod decide;
mod explain;
mod inspect;
mod notice;
mod request;
mod rows;
mod withdraw;

pub use self::{
    request::{GrantRequest, authorize, record_use},
    rows::{covering, named},
    withdraw::{expire_due, revoke_all, revoke_project, revoke_via, withdraw_path},
};
