//! Initialising, unsealing and sealing.

use crate::{names::Subject, secret::SecretText, time::Time};

params! {
    pub struct RpcDiscover {}
    pub struct SysStatus {}
    pub struct SysWatch {}
    pub struct SysResetUnseal {}
    pub struct SysSeal {}

    pub struct KeyRotate {
        /// Send `progress` events until the reply.
        #[serde(default)]
        pub progress: bool,
    }

    pub struct SysInit {
        pub shares: u8,
        pub threshold: u8,
        pub owner: Subject,
        pub password: SecretText,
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
        pub memory_lock: MemoryLock,
        pub warnings: Vec<String>,
    }

    pub struct Shares {
        pub shares: Vec<SecretText>,
        pub threshold: u8,
        pub vault_id: String,
    }

    pub struct Rotated {
        pub kek_version: u32,
    }
}
