//! The daemon's config file: its tables, their defaults, and the checks that need no child process.

mod audit;
mod backup;
pub mod bootstrap_token;
mod claim_conditions;
mod command;
mod file;
mod gateway;
mod issuers;
mod notify;
mod proxy;
mod reload;
mod replica;
pub mod secret_file;
mod sender;
mod tasks;
mod values;

pub use self::{
    backup::BackupConfig,
    bootstrap_token::BootstrapHash,
    claim_conditions::{ClaimConditions, ClaimPattern},
    command::CommandConfig,
    file::{Config, LogLevel},
    gateway::{GatewayConfig, JwtIssuer},
    issuers::IssuerConfig,
    notify::SealedHookConfig,
    proxy::ProxyConfig,
    replica::ReplicaConfig,
    tasks::TaskConfig,
};
