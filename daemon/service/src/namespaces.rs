//! Namespaces: the tenants of a vault.

use std::time::Duration;

use bursar_model::{Rules, Tenant};
use bursar_shared::{
    Code, Error, Result,
    api::{
        NamespaceConfigure, NamespaceConfigureGrants, NamespaceCreate, NamespaceInfo,
        NamespaceList, Page,
    },
    error::OrFail,
    limits, names,
};
use bursar_store::{Json, Pager, Stored};

use crate::{attestation::allowlist, policies, records::Operator, second_factor, state::Call};

handlers! {
    NamespaceCreate => write(create);
    NamespaceList => read(list);
    NamespaceConfigure => write(configure);
    NamespaceConfigureGrants => write(configure_grants);
}

const MENDED_MAX_TTL: Duration = Duration::from_hours(8);

/// This also repairs a namespace whose row was damaged or deleted.
fn create(call: &mut Call, NamespaceCreate { name }: NamespaceCreate) -> Result<NamespaceInfo> {
    call.note("name", &name);
    let stored = Tenant::look_up(&call.db, &name)?;
    if matches!(stored, Stored::Intact(_)) {
        return Err(Code::Conflict.error(format!("the namespace `{name}` exists already")));
    }
    let mut tenant = Tenant {
        policies: Json(policies::manifest(&call.db, &name)?),
        binaries: allowlist::rebuild(&call.db, &name)?,
        ..Tenant::new(name, call.now)
    };
    let sql = "SELECT EXISTS (SELECT * FROM agents WHERE namespace = ?1) OR EXISTS (SELECT * FROM secrets WHERE namespace = ?1)";
    if !stored.is_absent() || call.db.row(sql, &[&tenant.name])? == Some((true,)) {
        assume_strictest(call, &mut tenant)?;
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}

/// The settings were lost with the row, and a deny rule may have been too. They all start at their
/// strictest, until an owner has reviewed them.
fn assume_strictest(call: &mut Call, tenant: &mut Tenant) -> Result<()> {
    call.note("mended", true);
    policies::deny_everything(&call.db, tenant)?;
    tenant.two_approvers = Json(vec!["**".parse().or_fail("make a pattern")?]);
    tenant.require_attestation = Some(true);
    tenant.max_ttl = Some(MENDED_MAX_TTL.as_secs());
    // A factor cannot have been required in a vault where nobody has one.
    let operators = call.db.all::<Operator>("WHERE factors IS NOT NULL", &[])?;
    tenant.require_factor = operators.iter().any(Operator::has_factor).then_some(true);
    Ok(())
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
    second_factor::require_where_demanded(call)?;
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

fn configure_grants(call: &mut Call, params: NamespaceConfigureGrants) -> Result<NamespaceInfo> {
    second_factor::require_where_demanded(call)?;
    let mut tenant = call.tenant()?.clone();
    let times = [
        ("default_ttl_seconds", params.default_ttl_seconds, &mut tenant.default_ttl),
        ("max_ttl_seconds", params.max_ttl_seconds, &mut tenant.max_ttl),
    ];
    for (name, given, setting) in times {
        let Some(seconds) = given else { continue };
        if !(1..=limits::GRANT_MAX.as_secs()).contains(&seconds) {
            return Err(
                Code::InvalidParams.error(format!("`{name}` must be from one second to ten years"))
            );
        }
        *setting = Some(seconds);
        call.note(name, seconds);
    }
    if params.default_ttl_seconds > Some(tenant.longest_grant().as_secs()) {
        return Err(Code::InvalidParams
            .error("the default time is longer than the maximum")
            .hint("raise the maximum too"));
    }
    if let Some(on) = params.require_factor {
        if on && !Operator::behind(call)?.is_some_and(|own| own.has_factor()) {
            return Err(Code::Conflict
                .error("you have no second factor, so you could not undo this")
                .hint("enrol one first, with `bursar factor add`"));
        }
        tenant.require_factor = Some(on);
        call.note("require_factor", on);
    }
    call.db.save(&tenant)?;
    Ok(tenant.info())
}
