//! Policies on disk, checked against their namespace's list of them, and compiled once.

use std::{collections::BTreeMap, sync::Arc};

use bursar_model::{Rules, Tenant};
use bursar_shared::{
    Code, Result,
    api::Policy,
    names::{self, Glob, Name, Namespace, SecretPath, Subject},
};
use bursar_store::{Db, Json, record};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use crate::state::Call;

pub type Manifest = BTreeMap<Name, String>;

record! {
    pub struct PolicyRow in "policies", named by 2, authority: true {
        pub namespace: Namespace,
        pub name: Name,
        pub agent: Glob,
        pub allow: Json<Vec<Glob>>,
        pub deny: Json<Vec<Glob>>,
    }
}

impl PolicyRow {
    pub fn hash(&self) -> String {
        let content =
            serde_json::to_vec(&(&self.agent, &self.allow.0, &self.deny.0)).unwrap_or_default();
        HEXLOWER.encode(&Sha256::digest(content)[..16])
    }

    pub fn policy(self) -> Policy {
        Policy { name: self.name, agent: self.agent, allow: self.allow.0, deny: self.deny.0 }
    }
}

fn rows(db: &Db, namespace: &Namespace) -> Result<Vec<PolicyRow>> {
    db.all("WHERE namespace = ? ORDER BY name", &[namespace])
}

/// Rebuilds a namespace's list of policies from the intact rows.
pub fn manifest(db: &Db, namespace: &Namespace) -> Result<Manifest> {
    Ok(rows(db, namespace)?.into_iter().map(|row| (row.name.clone(), row.hash())).collect())
}

/// Adds the policy `mended`, which denies every path until an operator deletes it.
pub fn deny_everything(db: &Db, tenant: &mut Tenant) -> Result<()> {
    let invalid = |_| Code::Internal.error("a built-in policy is not valid");
    let row = PolicyRow {
        namespace: tenant.name.clone(),
        name: "mended".parse().map_err(invalid)?,
        agent: "*".parse().map_err(invalid)?,
        allow: Json::default(),
        deny: Json(vec!["**".parse().map_err(invalid)?]),
    };
    tenant.policies.0.insert(row.name.clone(), row.hash());
    db.save(&row)
}

/// Returns the intact policies, and separately an error if any is missing or damaged.
pub fn load(db: &Db, tenant: &Tenant) -> Result<(Vec<Policy>, Result<()>)> {
    let listed = &tenant.policies.0;
    let mut rows = rows(db, &tenant.name)?;
    rows.retain(|row| listed.get(&row.name) == Some(&row.hash()));
    let lost =
        listed.iter().find(|(name, _)| rows.binary_search_by_key(name, |row| &row.name).is_err());
    let whole = lost.map_or(Ok(()), |(name, hash)| {
        Err(db.damaged(
            format!("the policy `{name}` of the namespace `{}`", tenant.name),
            hash.as_bytes(),
        ))
    });
    Ok((rows.into_iter().map(PolicyRow::policy).collect(), whole))
}

/// Returns a namespace's rules. It fails while a policy is missing or damaged, so agents are
/// refused.
pub fn rules_of(call: &Call, tenant: &Arc<Tenant>) -> Result<Arc<Rules>> {
    let cache = &call.services.rules.0;
    if let Some((from, rules)) = cache.lock().get_mut(&tenant.name).filter(|(from, _)| {
        Arc::ptr_eq(from, tenant)
            || (&from.policies, &from.two_approvers) == (&tenant.policies, &tenant.two_approvers)
    }) {
        // While the row cache keeps this copy, the next call need not compare the lists.
        from.clone_from(tenant);
        return Ok(rules.clone());
    }
    let (policies, whole) = load(&call.db, tenant)?;
    whole?;
    let rules = Arc::new(Rules::compile(&policies, &tenant.two_approvers.0)?);
    cache.lock().insert(tenant.name.clone(), (tenant.clone(), rules.clone()));
    Ok(rules)
}

/// The rules of the call's namespace.
pub fn rules(call: &Call) -> Result<Arc<Rules>> {
    rules_of(call, call.shared_tenant()?)
}

pub fn require<'a>(
    call: &Call,
    agent: &Subject,
    paths: impl IntoIterator<Item = &'a SecretPath>,
) -> Result<()> {
    let rules = rules(call)?;
    let barred: Vec<_> =
        paths.into_iter().filter(|path| !rules.permit(agent, path)).cloned().collect();
    if barred.is_empty() {
        return Ok(());
    }
    Err(Code::Forbidden
        .error(format!("a policy does not let {agent} use {}", names::some_of(&barred)))
        .hint("leave those paths out, or ask an operator to change the policy; asking again will not help")
        .with(|details| details.paths = barred))
}
