//! Tenants and their settings.

use crate::{
    names::{Glob, Namespace},
    time::Time,
};

params! {
    pub struct NamespaceCreate {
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
}

replies! {
    pub struct NamespaceInfo {
        pub name: Namespace,
        pub read_material: bool,
        #[serde(default)]
        pub two_approvers: Vec<Glob>,
        #[serde(default)]
        pub require_attestation: bool,
        pub created_at: Time,
    }
}

paged!(NamespaceList);
