//! What the domains keep in memory, and the [`Services`] value that holds it all.

mod connection_limit;
mod connections;
mod dispatcher;
mod gateway;
pub mod leases;
mod proxy;
mod reloads;
mod remote_proofs;
mod replica;
mod rule_cache;
mod runs;
mod seal;
mod services;
mod snapshots;
mod tasks;
mod throttle;
mod usage;

pub use self::{
    connections::{ConnectionEntry, ConnectionRegistration},
    dispatcher::{ChannelRef, Delivery},
    leases::{Lease, LeaseGuard},
    proxy::RunningProxy,
    reloads::ReloadRequest,
    replica::ReplicaProgress,
    runs::{Run, RunGuard},
    seal::Seal,
    services::{AuditHealth, Call, Engine, LOCKDOWN_WARNING, Services},
    snapshots::Snapshot,
    tasks::ActiveTask,
    usage::Held,
};
