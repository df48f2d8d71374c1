//! Grants: an agent asks for exact paths, and a person answers.

mod answer;
mod approval;
mod approvers;
mod ask;
mod authorize;
mod candidates;
mod changed_tasks;
mod command;
mod context;
mod decide;
mod explain;
mod inspect;
mod list;
mod notice;
mod request;
mod rows;
mod standing;
mod usage;
mod via;
mod withdraw;

pub use self::{
    ask::{Wanted, ask, join, pending, refused},
    authorize::{assess, authorize},
    changed_tasks::{TaskDefinition, reopen_for_changed_tasks},
    command::of_caller as command_of_caller,
    notice::warn_of_endings,
    request::GrantRequest,
    rows::{covering, named, of_request},
    usage::{expect_split_fetch, record_fetch, record_use},
    via::paths_of,
    withdraw::{
        end_runs, expire_due, expire_now, finished_runs, lapse_at, outlasts_new_key,
        reopen_for_new_key, revoke_all, revoke_project, revoke_via, withdraw_path,
    },
};
