//! Namespaces: the tenants of a vault.

use bursar_model::{Rules, Tenant};
use bursar_shared::{
    Code, Error, Result,
    api::{NamespaceConfigure, NamespaceCreate, NamespaceInfo, NamespaceList, Page},
    limits, names,
};
use bursar_store::{Json, Pager};

use crate::{attestation::allowlist, policies, state::Call};

handlers! {
    NamespaceCreate => write(create);
    NamespaceList => read(list);
    NamespaceConfigure => write(configure);
}

/// This also repairs a namespace whose row was damaged or deleted.
fn create(call: &mut Call, NamespaceCreate { name }: NamespaceCreate) -> Result<NamespaceInfo> {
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
        policies::deny_everything(&call.db, &mut tenant)?;
        tenant.require_attestation = Some(true);
        call.note("mended", true);
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}

fn list(call: &mut Call, params: NamespaceList) -> Result<Page<NamespaceInfo>> {
    let (principal, pager) = (call.principal()?, Pager::new(&params)?);
    let tenants = call
        .db
        .all::<Tenant>("WHERE name > ? ORDER BY name", &[&pager.cursor_or(String::new())?])?;
    let own = tenants.into_iter().filter(|tenant| principal.belongs_to(&tenant.name));
    pager.fill(own.map(|tenant| (tenant.name.clone(), tenant.info())))
}

fn configure(call: &mut Call, params: NamespaceConfigure) -> Result<NamespaceInfo> {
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
        Rules::compile([], &globs)?;
        call.note("two_approvers", names::join(&globs, " "));
        tenant.two_approvers = Json(globs);
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}
