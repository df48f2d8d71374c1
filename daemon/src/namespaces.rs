//! Namespaces: the tenants of a vault.

use std::collections::BTreeMap;

use bursar_shared::{
    Code, Error, Result,
    api::{NamespaceConfigure, NamespaceCreate, NamespaceInfo, NamespaceList, Page},
    limits,
    names::{self, Glob, Name, Namespace},
    time::Time,
};

use crate::{
    attestation::{Hashes, allowlist},
    engine::Call,
    policies,
    store::{Db, Json, Pager, Stored},
};

record! {
    /// A namespace's row.
    pub struct Tenant in "namespaces", named by 1, authority: true {
        pub name: Namespace,
        pub read_material: bool,
        pub two_approvers: Json<Vec<Glob>>,
        /// Each policy's hash. A MAC on its own row would not show that a policy had been deleted.
        pub policies: Json<BTreeMap<Name, String>>,
        /// The executables that its agents may run; `None` lets any.
        pub binaries: Option<Json<Hashes>>,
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

    fn info(self) -> NamespaceInfo {
        NamespaceInfo {
            name: self.name,
            read_material: self.read_material,
            two_approvers: self.two_approvers.0,
            require_attestation: self.require_attestation == Some(true),
            created_at: self.created_at,
        }
    }
}

/// Also the way to mend a namespace whose row was damaged or deleted.
pub fn create(call: &mut Call, NamespaceCreate { name }: NamespaceCreate) -> Result<NamespaceInfo> {
    call.note("name", &name);
    if Tenant::look_up(&call.db, &name)?.intact().is_some() {
        return Err(Code::Conflict.error(format!("the namespace `{name}` exists already")));
    }
    let mut tenant = Tenant {
        policies: Json(policies::manifest(&call.db, &name)?),
        binaries: allowlist::rebuild(&call.db, &name)?,
        ..Tenant::new(name, call.now)
    };
    let sql = "SELECT EXISTS (SELECT * FROM agents WHERE namespace = ?)";
    if call.db.row(sql, &[&tenant.name])? == Some((true,)) {
        // The list of its policies was lost with the row, so a deny rule may be missing.
        policies::bar_everything(&call.db, &mut tenant)?;
        tenant.require_attestation = Some(true);
        call.note("mended", true);
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}

pub fn list(call: &mut Call, params: NamespaceList) -> Result<Page<NamespaceInfo>> {
    let (principal, pager) = (call.principal()?, Pager::new(&params)?);
    let tenants = call
        .db
        .all::<Tenant>("WHERE name > ? ORDER BY name", &[&pager.cursor_or(String::new())?])?;
    let own = tenants.into_iter().filter(|tenant| principal.belongs_to(&tenant.name));
    pager.fill(own.map(|tenant| (tenant.name.clone(), tenant.info())))
}

pub fn configure(call: &mut Call, params: NamespaceConfigure) -> Result<NamespaceInfo> {
    let mut tenant = call.tenant()?.clone();
    if let Some(on) = params.read_material {
        tenant.read_material = on;
        call.note("read_material", on);
    }
    if let Some(on) = params.require_attestation {
        tenant.require_attestation = Some(on);
        call.note("require_attestation", on);
    }
    if let Some(globs) = params.two_approvers {
        if globs.len() > limits::GLOBS_PER_POLICY {
            return Err(Error::too_large("`two_approvers`", limits::GLOBS_PER_POLICY, "patterns"));
        }
        policies::Rules::compile([], &globs)?;
        call.note("two_approvers", names::join(&globs, " "));
        tenant.two_approvers = Json(globs);
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}
