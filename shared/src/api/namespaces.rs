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
    }
}

replies! {
    pub struct NamespaceInfo {
        pub name: Namespace,
        pub read_material: bool,
        #[serde(default)]
        pub two_approvers: Vec<Glob>,
        pub created_at: Time,
    }
}
