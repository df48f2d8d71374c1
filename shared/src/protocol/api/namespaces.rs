//! Tenants and their settings.

use crate::{
    names::{Glob, Namespace},
    time::Time,
};

params! {
    pub struct NamespaceCreate {
        pub name: Namespace,
    }

    pub struct NamespaceRemove {
 pub name: Namespace,
 }

 #[derive(Default)]
 pub struct NamespaceList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    #[derive(Default)]
    pub struct NamespaceConfigure {
        /// Whether owners and admins hold `secrets:read-material` here.
        pub read_material: Option<bool>,
        /// The paths that need two different approvers, in place of the present list.
        pub two_approvers: Option<Vec<Glob>>,
        /// Whether an agent that comes through the gateway must sign each request.
        pub require_attestation: Option<bool>,
    }

    #[derive(Default)]
    pub struct NamespaceConfigureGrants {
        /// How long a grant lasts if its approver names no time.
        pub default_ttl_seconds: Option<u64>,
        /// The longest time that an approver may give. Live grants keep their ends.
        pub max_ttl_seconds: Option<u64>,
        /// Whether only an operator with a second factor may approve.
        pub require_factor: Option<bool>,
    }
}

replies! {
    pub struct NamespaceInfo {
        pub name: Namespace,
        pub read_material: bool,
        #[serde(default)]
        pub two_approvers: Vec<Glob>,
        #[serde(default)]
        pub require_attestation: bool,
        #[serde(default)]
        pub require_factor: bool,
        #[serde(default)]
        pub default_ttl_seconds: u64,
        #[serde(default)]
        pub max_ttl_seconds: u64,
        pub created_at: Time,
    }
}

paged!(NamespaceList);
