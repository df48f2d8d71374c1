//! Grants: an agent asks for exact paths, and a person answers.

mod cover;
pub mod decide;
pub mod inspect;
mod record;
mod request;
mod withdraw;

pub use self::{
    record::{Grant, covering, live_for},
    request::{Request, authorize, spend},
    withdraw::{expire_due, revoke_all, revoke_project, revoke_via, withdraw_path},
};
