//! Runs calls. Changes go through one writer thread, which commits them in groups with their audit
//! rows. Reads use connections of their own. The engine knows no domain: it is handed an
//! [`Application`] and its [`Hooks`].

mod application;
mod audit;
mod call;
mod clock;
mod engine;
mod environment;
mod group;
mod origin;
mod queue;
mod reserve;
mod unstored;
mod writer;

pub use self::{
    application::{Application, SealState, VaultState},
    audit::{TrafficCounts, private::decrypt_details, recorder::CALLER_SPAN},
    call::{Call, Hooks, LoggedIn},
    clock::{Clock, Clocks},
    engine::{Engine, EventFeed},
    environment::{Environment, LowSpace},
    origin::{CallerContext, Origin},
    queue::Priority,
};
