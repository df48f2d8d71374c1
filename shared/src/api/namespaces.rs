//! Tenants and their settings.

use crate::{names::Namespace, time::Time};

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
    }
}

replies! {
    pub struct NamespaceInfo {
        pub name: Namespace,
        pub read_material: bool,
        pub created_at: Time,
    }
}
