//! A namespace's row.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bursar_shared::{
    Result,
    api::NamespaceInfo,
    limits,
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
        /// In seconds, as `max_ttl` is.
        pub default_ttl: Option<u64>,
        pub max_ttl: Option<u64>,
        pub require_factor: Option<bool>,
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
            default_ttl: None,
            max_ttl: None,
            require_factor: None,
        }
    }

    pub fn look_up(db: &Db, name: &Namespace) -> Result<Stored<Self>> {
        Ok(Self::shared(db, name)?.map(Arc::unwrap_or_clone))
    }

    /// As [`Self::look_up`], without copying its lists of policies and executables.
    pub fn shared(db: &Db, name: &Namespace) -> Result<Stored<Arc<Self>>> {
        db.look_up_shared("WHERE name = ?", &[name])
    }

    pub fn longest_grant(&self) -> Duration {
        self.max_ttl.map_or(limits::GRANT_MAX, Duration::from_secs)
    }

    pub fn default_grant(&self) -> Duration {
        self.default_ttl
            .map_or(limits::GRANT_DEFAULT, Duration::from_secs)
            .min(self.longest_grant())
    }

    pub fn requires_factor(&self) -> bool {
        self.require_factor == Some(true)
    }

    pub fn info(self) -> NamespaceInfo {
        NamespaceInfo {
            require_factor: self.requires_factor(),
            default_ttl_seconds: self.default_grant().as_secs(),
            max_ttl_seconds: self.longest_grant().as_secs(),
            name: self.name,
            read_material: self.read_material,
            two_approvers: self.two_approvers.0,
            require_attestation: self.require_attestation == Some(true),
            created_at: self.created_at,
        }
    }
}
