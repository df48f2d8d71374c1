//! The people who sign on through an issuer, and an operator's answer to a device's login.

use super::{Caller, Membership, UserCode};
use crate::{names::Claim, scope::Scopes, time::Time};

params! {
    #[derive(Default)]
    pub struct SsoList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct SsoDisable {
        /// As in the audit log: `sso:ISSUER:NAME`.
        pub name: String,
        /// In the whole vault, and not only in the namespace.
        #[serde(default)]
        pub vault_wide: bool,
    }

    pub struct SsoEnable {
        pub name: String,
        #[serde(default)]
        pub vault_wide: bool,
    }

    pub struct SsoGet {
        pub user_code: UserCode,
    }

    pub struct SsoApprove {
        pub user_code: UserCode,
    }

    pub struct SsoDeny {
        pub user_code: UserCode,
    }
}

replies! {
    #[derive(Default)]
    pub struct PersonInfo {
        pub name: String,
        /// Those of the latest sign-in that the caller may see.
        pub memberships: Vec<Membership>,
        pub disabled_here: bool,
        pub disabled_everywhere: bool,
        /// The devices whose logins are live.
        pub devices: Vec<DeviceLoginRequest>,
    }

    /// What a person is shown before approving a device's login.
    pub struct DeviceLoginRequest {
        pub device: Claim,
        pub scopes: Option<Scopes>,
        pub caller: Caller,
        pub asked_at: Time,
    }
}

paged!(SsoList);
