//! The one value that holds what the domains share, and the engine's types for it.

use std::sync::Arc;

use bursar_config::Config;
use bursar_engine::{Application, Environment, SealState};
use bursar_ipc::Launcher;
use bursar_keys::SubmittedShares;
use bursar_shared::{
    Result,
    api::{MemoryLock, Status},
    time::Time,
};
use bursar_store::{Connection, wal_pin::WalPin};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};

use super::{
    connections::Connections, dispatcher::Dispatcher, gateway::GatewayState, leases::Leases,
    proxy::ProxyState, reloads::ReloadQueue, replica::ReplicaProgress, rule_cache::RuleCache,
    runs::Runs, seal::Seal, snapshots::Snapshots, tasks::ActiveTasks, throttle::Throttle,
    usage::Usage,
};
use crate::{oidc::Issuers, sender::Sender};

pub type Engine = bursar_engine::Engine<Services>;
pub type Call<'a> = bursar_engine::Call<'a, Services>;

pub const LOCKDOWN_WARNING: &str = "the vault is locked down, because its rows may be old or missing; check who has access, then give a quorum of shares to `bursar accept-rows`";

/// The result of the last full verification of the audit log.
#[derive(Debug, Clone, Copy, Default)]
pub struct AuditHealth {
    pub verified_at: Option<Time>,
    pub first_bad_seq: Option<u64>,
}

pub struct Services {
    pub env: Arc<Environment>,
    config: watch::Sender<Arc<Config>>,
    pub reloads: ReloadQueue,
    pub launcher: Arc<Launcher>,
    pub sender: Arc<Sender>,
    pub issuers: Issuers,
    pub dispatcher: Dispatcher,
    pub gateway: GatewayState,
    pub proxy: ProxyState,
    pub leases: Arc<Leases>,
    pub runs: Runs,
    pub tasks: ActiveTasks,
    pub usage: Usage,
    pub snapshots: Snapshots,
    pub rules: RuleCache,
    pub throttle: Throttle,
    pub connections: Arc<Connections>,
    pub audit_health: Mutex<AuditHealth>,
    /// `None` if the config has no `[replica]` table.
    pub replica: Mutex<Option<ReplicaProgress>>,
    /// Held while the config has that table.
    pub wal_pin: Mutex<WalPin>,
    /// Each Argon2 run holds one permit, which bounds the memory that a burst of logins can take.
    pub hashing: Semaphore,
    /// Allows one pass over the whole audit log at a time.
    pub scanning: Semaphore,
}

impl Services {
    pub fn new(env: Arc<Environment>, config: Config, launcher: Arc<Launcher>) -> Result<Self> {
        let sender = Arc::new(Sender::new(launcher.clone(), &config)?);
        Ok(Self {
            issuers: Issuers::new(&config.oidc, &sender),
            dispatcher: Dispatcher::default(),
            gateway: GatewayState::new(config.gateway.as_ref()),
            proxy: ProxyState::new(config.proxy.is_some()),
            leases: Arc::default(),
            runs: Runs::default(),
            tasks: ActiveTasks::default(),
            usage: Usage::default(),
            snapshots: Snapshots::default(),
            rules: RuleCache::default(),
            throttle: Throttle::new(env.clock.clone()),
            connections: Arc::default(),
            audit_health: Mutex::default(),
            replica: Mutex::default(),
            wal_pin: Mutex::default(),
            hashing: Semaphore::new(2),
            scanning: Semaphore::new(1),
            env,
            config: watch::Sender::new(config.into()),
            reloads: ReloadQueue::default(),
            launcher,
            sender,
        })
    }

    /// The config that is in force. A reload replaces it, so do not keep it for long.
    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    pub fn config_changes(&self) -> watch::Receiver<Arc<Config>> {
        self.config.subscribe()
    }

    pub fn set_config(&self, config: Arc<Config>) {
        self.config.send_replace(config);
    }
}

impl Application for Services {
    type Seal = Seal;

    fn status(&self, seal: &Seal) -> Status {
        let (header, keys) = (seal.header(), seal.keys());
        let unsealing = Some(seal.given()).filter(|_| keys.is_none());
        let given = unsealing.map(SubmittedShares::numbers).unwrap_or_default();
        let rekey = seal.rekey().zip(header);
        let mut warnings: Vec<String> = self.env.storage_fault.lock().iter().cloned().collect();
        if seal.is_locked_down() {
            warnings.push(LOCKDOWN_WARNING.into());
        }
        warnings.extend(self.env.warnings.all());
        if self.config().bootstrap_token_file.as_ref().is_some_and(|file| file.exists()) {
            warnings.push("a bootstrap token is set, and has an owner's powers; delete its file once provisioning is done".into());
        }
        if self.env.memory_lock == MemoryLock::None {
            warnings.push(
                "no memory can be locked, so keys may reach swap; raise RLIMIT_MEMLOCK".into(),
            );
        }
        Status {
            initialized: header.is_some(),
            sealed: keys.is_none(),
            threshold: header.map_or(0, |header| header.shares.threshold),
            shares: header.map_or(0, |header| header.shares.count()),
            progress: given.len() as u8,
            given,
            progress_lapses_at: unsealing.and_then(SubmittedShares::lapses_at),
            vault_id: header.map(|header| header.vault_id().to_string()),
            version: env!("CARGO_PKG_VERSION").into(),
            kek_version: keys.map(|keys| keys.kek_version()),
            generation: header.map_or(0, |header| header.shares.generation),
            passphrase: header.is_some_and(|header| header.passphrase.is_some()),
            recovery_until: seal.recovery_until(),
            rekey: rekey.map(|(rekey, header)| rekey.info(header, seal.given().numbers()).into()),
            backed_up_at: header.and_then(|header| header.backed_up_at),
            gateway: self.gateway.url(),
            sso: self.issuers.names_for_sign_in(),
            proxy: Some(self.proxy.is_configured()),
            locked_down: seal.is_locked_down(),
            memory_lock: self.env.memory_lock,
            warnings,
        }
    }

    fn forget_cached_rows(&self) {
        self.rules.clear();
    }

    /// With a replica, nothing is committed without the pin. A reload counts from the next commit.
    fn before_transaction(&self, writer: &Connection) -> Result<()> {
        let (has_replica, mut pin) = (self.config.borrow().replica.is_some(), self.wal_pin.lock());
        match has_replica {
            true => pin.hold(writer, &self.env.state_dir.database()),
            false => pin.release(writer),
        }
    }
}
