//! Initialising, unsealing and sealing, and how the daemon is doing.

use super::{Holder, RekeyInfo};
use crate::{
    names::{Name, Subject},
    secret::SecretText,
    time::Time,
};

params! {
    pub struct RpcDiscover {}
    pub struct SysStatus {}
    pub struct SysWatch {}
    pub struct SysResetUnseal {}
    pub struct SysSeal {}
    pub struct SysReload {}
    pub struct SysHealth {}

    pub struct SysAcceptRows {
        /// A quorum of shares.
        pub shares: Vec<SecretText>,
    }

    pub struct SysInit {
        pub shares: u8,
        pub threshold: u8,
        pub owner: Subject,
        pub password: SecretText,
        /// One for each share, in order; or none.
        #[serde(default)]
        pub holders: Vec<Holder>,
        /// Start again on a vault that has never been unsealed.
        #[serde(default)]
        pub replace: bool,
    }

    pub struct SysUnseal {
        pub share: SecretText,
    }
}

keywords! {
    /// How much of the daemon's memory is kept out of swap.
    pub enum MemoryLock {
        All = "all",
        Keys = "keys",
        None = "none",
    }
}

replies! {
    pub struct Reloaded {
        /// The keys of the config file whose new values are not in force until a restart.
        pub needs_restart: Vec<String>,
    }

    #[derive(PartialEq)]
    pub struct Status {
        pub initialized: bool,
        pub sealed: bool,
        pub threshold: u8,
        pub shares: u8,
        /// How many shares have been given.
        pub progress: u8,
        /// Which share numbers have been given.
        pub given: Vec<u8>,
        pub progress_lapses_at: Option<Time>,
        pub vault_id: Option<String>,
        pub version: String,
        /// Null while sealed.
        pub kek_version: Option<u32>,
        /// The generation of the shares in use. It rises with each rekey.
        pub generation: u16,
        /// Whether a passphrase opens the vault too.
        pub passphrase: bool,
        /// Set when shares opened a vault that has a passphrase. Until this time an owner may
        /// replace the passphrase without giving shares.
        pub recovery_until: Option<Time>,
        /// Null while sealed, and through the gateway.
        pub rekey: Option<Box<RekeyInfo>>,
        /// The last backup that the shares in use open.
        pub backed_up_at: Option<Time>,
        /// The gateway's URL, while it listens.
        #[serde(default)]
        pub gateway: Option<String>,
        /// The issuers at which people can sign in.
        #[serde(default)]
        pub sso: Vec<Name>,
        /// Whether the config file turns the credential proxy on. Null from release 0.1.0.
        #[serde(default)]
        pub proxy: Option<bool>,
        /// Whether the vault releases and widens nothing, because its rows may be old or missing.
        #[serde(default)]
        pub locked_down: bool,
        pub memory_lock: MemoryLock,
        /// Empty through the gateway, since warnings describe the machine.
        pub warnings: Vec<String>,
    }

    pub struct Health {
        pub checks: Vec<Check>,
    }

    /// One thing that `bursar doctor` looks at.
    pub struct Check {
        pub name: String,
        pub result: CheckResult,
        pub finding: String,
        /// How to fix the finding. It is null if the result is `ok`.
        pub remedy: Option<String>,
    }
}

keywords! {
    pub enum CheckResult {
        Ok = "ok",
        Warning = "warning",
        Problem = "problem",
    }
}

impl Check {
    pub fn ok(name: &str, finding: impl Into<String>) -> Self {
        Self { name: name.into(), result: CheckResult::Ok, finding: finding.into(), remedy: None }
    }

    pub fn warning(name: &str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            result: CheckResult::Warning,
            remedy: Some(remedy.into()),
            ..Self::ok(name, finding)
        }
    }

    pub fn problem(name: &str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { result: CheckResult::Problem, ..Self::warning(name, finding, remedy) }
    }
}
