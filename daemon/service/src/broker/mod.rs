//! The uses in which the daemon holds a secret for an agent: HTTP routes, SSH keys and tasks.

mod authorize;
mod budgets;
pub mod held;
pub mod placeholders;
mod presets;
pub mod refresh_tokens;
mod route_options;
pub mod route_use;
mod routes;
pub mod ssh;
mod task_run;
mod tasks;

pub use self::{
    authorize::{authorize, grant_request},
    routes::define,
};
