//! Operators: the people who log in with a password, and their roles.

use super::{FactorKind, Membership};
use crate::{names::Subject, scope::Role, secret::SecretText, time::Time};

params! {
    pub struct OperatorAdd {
        pub name: Subject,
        pub password: SecretText,
        pub role: Role,
        /// Give the role in every namespace, and over the vault itself.
        #[serde(default)]
        pub vault_wide: bool,
        /// The only uid that may use the account.
        pub uid: Option<u32>,
    }

    #[derive(Default)]
    pub struct OperatorList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct OperatorSetRole {
        pub name: Subject,
        /// Null takes the role away.
        pub role: Option<Role>,
        #[serde(default)]
        pub vault_wide: bool,
    }

    pub struct OperatorPin {
        pub name: Subject,
        /// Null lets any uid use the account.
        pub uid: Option<u32>,
    }

    pub struct OperatorDisable {
        pub name: Subject,
    }

    pub struct OperatorEnable {
        pub name: Subject,
    }

    pub struct OperatorResetPassword {
        pub name: Subject,
        pub password: SecretText,
    }

    pub struct OperatorRemove {
        pub name: Subject,
    }

    pub struct AuthChangePassword {
        pub current: SecretText,
        pub password: SecretText,
    }

    pub struct AuthRecover {
        /// A vault-wide owner; or, if none is left, the name of a new one.
        pub name: Subject,
        pub password: SecretText,
        /// A quorum of shares. They all come in this call, so that no share authorizes a password
        /// that its holder did not see being set.
        pub shares: Vec<SecretText>,
    }
}

replies! {
    pub struct OperatorInfo {
        pub name: Subject,
        /// The memberships that the caller may see.
        pub memberships: Vec<Membership>,
        pub uid: Option<u32>,
        pub disabled: bool,
        /// The kind of each second factor that is in force.
        #[serde(default)]
        pub factors: Vec<FactorKind>,
        pub created_at: Time,
    }
}

paged!(OperatorList);
