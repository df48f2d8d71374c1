//! Policies: what an agent may ask for at all. They are checked on every use.

mod rules;
mod store;

use std::sync::Arc;

use bursar_shared::{
    Code, Error, Result,
    api::{Done, Explanation, Page, Policy, PolicyCheck, PolicyDelete, PolicyList, PolicyPut},
    limits,
    names::{self, SecretPath, Subject},
};

pub use self::{
    rules::Rules,
    store::{RuleCache, bar_everything, manifest, rules_of},
};
use self::{rules::Ruling, store::PolicyRow};
use crate::{
    engine::Call,
    grants,
    identity::agents::Agent,
    secrets::Secret,
    store::{Json, Pager},
};

/// The rules of the call's namespace.
pub fn rules(call: &Call) -> Result<Arc<Rules>> {
    rules_of(call, call.tenant()?)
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

pub fn put(call: &mut Call, PolicyPut { name, agent, allow, deny }: PolicyPut) -> Result<Policy> {
    call.note("policy", &name);
    match allow.len() + deny.len() {
        0 => {
            return Err(
                Code::InvalidParams.error("a policy needs at least one `allow` or `deny` pattern")
            );
        }
        count if count > limits::GLOBS_PER_POLICY => {
            return Err(Error::too_large("the policy", limits::GLOBS_PER_POLICY, "patterns"));
        }
        _ => {}
    }
    call.note("agent", &agent);
    call.note("allow", names::join(&allow, " "));
    call.note("deny", names::join(&deny, " "));
    let row = PolicyRow {
        namespace: call.namespace.clone(),
        name,
        agent,
        allow: Json(allow),
        deny: Json(deny),
    };
    let policy = row.clone().policy();
    Rules::compile([&policy], &[])?;

    let mut tenant = call.tenant()?.clone();
    tenant.policies.0.insert(row.name.clone(), row.hash());
    call.db.save(&row)?;
    call.db.save(&tenant)?;
    Ok(policy)
}

pub fn delete(call: &mut Call, PolicyDelete { name }: PolicyDelete) -> Result<Done> {
    call.note("policy", &name);
    let mut tenant = call.tenant()?.clone();
    let had_row = call
        .db
        .delete::<PolicyRow>("WHERE namespace = ? AND name = ?", &[&call.namespace, &name])?;
    if tenant.policies.0.remove(&name).is_none() && !had_row {
        return Err(Code::NotFound
            .error(format!("there is no policy `{name}`"))
            .hint("see `bursar policy list`"));
    }
    call.db.save(&tenant)?;
    Ok(Done {})
}

pub fn list(call: &mut Call, params: PolicyList) -> Result<Page<Policy>> {
    let pager = Pager::new(&params)?;
    let after = pager.cursor_or(String::new())?;
    // The intact ones are listed even when one is damaged, since that is when they are needed.
    let (policies, _) = store::load(&call.db, call.tenant()?)?;
    let later = policies.into_iter().filter(|policy| policy.name.as_str() > after.as_str());
    pager.fill(later.map(|policy| (policy.name.clone(), policy)))
}

pub fn check(call: &mut Call, PolicyCheck { agent, path }: PolicyCheck) -> Result<Explanation> {
    let (agent, rules) = (Agent::named(call, &agent)?, rules(call)?);
    let (name, ruling) = (&agent.name, rules.rule(&agent.name, &path));
    let mut live = grants::live_for(call, name)?;
    live.retain(|grant| grant.paths.contains(&path));
    let secret = Secret::find(&call.db, &call.namespace, &path)?;
    let is_decoy = secret.as_ref().is_some_and(|secret| secret.honey);
    if secret.is_some_and(|secret| secret.is_broker_only()) {
        live.retain(|grant| grant.via.is_some());
    }
    let is_unseen = live.iter().all(|grant| grant.via.is_some());

    let because = match ruling {
        Ruling::Unrestricted => format!("no policy limits {name} here"),
        Ruling::Allowed(policy, glob) => format!("the policy {policy} allows {glob}"),
        Ruling::Denied(policy, glob) => format!("the policy {policy} denies {glob}"),
        Ruling::NotAllowed => format!("allow rules apply to {name}, and none of them matches"),
    };
    let summary = match () {
        () if is_decoy => format!("no: {path} is a decoy, and asking for it suspends the agent"),
        () if !ruling.permits() => format!("no: {because}"),
        () if agent.suspended_for.is_some() => format!("no: {name} is suspended, though {because}"),
        () if live.is_empty() => {
            format!("only once a grant is approved: {because}, and no grant covers the path")
        }
        () if is_unseen => format!(
            "only to use unseen, by {}: {because}",
            names::some_of(live.iter().flat_map(|grant| &grant.via).map(ToString::to_string))
        ),
        () => format!(
            "yes, for the project {}: {because}",
            names::some_of(
                live.iter().filter(|grant| grant.via.is_none()).map(|grant| &grant.project)
            )
        ),
    };
    let (policy, rule) = match ruling {
        Ruling::Allowed(policy, glob) | Ruling::Denied(policy, glob) => {
            (Some(policy.clone()), Some(glob.clone()))
        }
        Ruling::Unrestricted | Ruling::NotAllowed => (None, None),
    };
    let grants = live.into_iter().map(|grant| grant.id).collect();
    Ok(Explanation { allowed: ruling.permits(), policy, rule, grants, summary })
}
