//! A namespace's row.

use std::collections::BTreeMap;

use bursar_shared::{
    Result,
    api::NamespaceInfo,
    names::{Glob, Name, Namespace},
    time::Time,
};
use bursar_store::{Db, Json, Stored, record};

/// Each hash, and whether it is enabled.
pub type AllowedBinaries = BTreeMap<String, bool>;

record! {
    /// A namespace's row.
    pub struct Tenant in "namespaces", named by 1, authority: true {
        pub name: Namespace,
        pub read_material: bool,
        pub two_approvers: Json<Vec<Glob>>,
        /// Each policy's hash. The MACs on the policies' own rows would not reveal that one had
        /// been deleted.
        pub policies: Json<BTreeMap<Name, String>>,
        /// The executables that the namespace's agents may run. `None` allows any.
        pub binaries: Option<Json<AllowedBinaries>>,
        pub require_attestation: Option<bool>,
        pub created_at: Time,
    }
}

impl Tenant {
    pub fn new(name: Namespace, now: Time) -> Self {
        Self {
            name,
            read_material: false,
            two_approvers: Json::default(),
            policies: Json::default(),
            binaries: None,
            require_attestation: None,
            created_at: now,
        }
    }

    pub fn look_up(db: &Db, name: &Namespace) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }

    pub fn info(self) -> NamespaceInfo {
        NamespaceInfo {
            name: self.name,
            read_material: self.read_material,
            two_approvers: self.two_approvers.0,
            require_attestation: self.require_attestation == Some(true),
            created_at: self.created_at,
        }
    }
}
