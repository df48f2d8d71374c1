//! Plans a namespace's standing grants. They have no names, so they are matched by what they cover.

use bursar_model::Grant;
use bursar_shared::{
    Code, Result,
    api::{GrantCreate, GrantRevoke, GrantSetup, Setup, SetupAction, SetupChange, Via},
    names::Namespace,
};

use super::{
    current,
    parts::change,
    plan::{Plan, at, below, differences},
};
use crate::{grants::outlasts_new_key, state::Call};

fn matches(wanted: &GrantSetup, grant: &Grant) -> bool {
    (&grant.agent, &grant.project, &grant.via) == (&wanted.agent, &wanted.project, &wanted.via)
        && (wanted.via.is_some() || grant.paths == wanted.paths)
}

pub fn plan(
    call: &Call,
    plan: &mut Plan,
    keys: &[String],
    namespace: &Namespace,
    wanted: Vec<GrantSetup>,
    current: Vec<Grant>,
) -> Result<()> {
    let grant_keys = below(keys, "grants");
    let left_out = current.iter().filter(|grant| {
        current::is_standing(grant) && !wanted.iter().any(|own| matches(own, grant))
    });
    for grant in left_out.filter(|_| plan.prune).collect::<Vec<_>>() {
        let (place, details) = (namespace.clone(), differences(None, &current::grant(grant)));
        let params =
            GrantRevoke { id: grant.id.clone(), paths: None, ttl_seconds: None, reason: None };
        plan.push(SetupAction::Remove, below(&grant_keys, &grant.id), details, move |call| {
            change(call, &place, params)
        });
    }
    for (index, own) in wanted.iter().enumerate() {
        let (own_keys, mut details) = (below(&grant_keys, index), differences(None, own));
        if own.paths.is_empty() == own.via.is_none() {
            return Err(at(&own_keys)(
                Code::InvalidParams.error("a grant takes either `paths` or `via`"),
            ));
        }
        if wanted[..index].iter().any(|other| current::are_twins(own, other)) {
            return Err(at(&own_keys)(Code::InvalidParams.error("this grant is listed twice")));
        }
        // A new route definition revokes the grant, and a new key can send it back to pending.
        let route = if let Some(Via::Route(name)) = &own.via {
            Some(below(&below(keys, "routes"), name))
        } else {
            None
        };
        let is_route_changed = route.is_some_and(|keys| plan.changes_at(&keys));
        let agent_keys = below(&below(keys, "agents"), &own.agent);
        let is_disturbed = is_route_changed || plan.changes_at(&agent_keys);
        let is_kept = |grant: &Grant| {
            matches(own, grant) && grant.is_live(call.now) && outlasts_new_key(call, grant)
        };
        if !is_route_changed
            && only_replaces_key(plan, keys, &agent_keys)
            && current.iter().any(is_kept)
        {
            continue;
        }
        let mut same = current.iter().filter(|grant| !is_disturbed && matches(own, grant));
        if same.clone().any(|grant| grant.is_live(call.now)) {
            continue;
        }
        if same.any(|grant| grant.decided_by.0.contains(&call.actor())) {
            details.push("you have approved it, and it needs a second approver".into());
            plan.push(SetupAction::Wait, own_keys, details, |_| Ok(()));
            continue;
        }
        let (place, own) = (namespace.clone(), own.clone());
        plan.push_if_needed(SetupAction::Add, own_keys, details, move |call| {
            create(call, &place, own, is_disturbed)
        });
    }
    Ok(())
}

/// Whether the agent is changed, and no role or setting that decides what becomes of its grants.
fn only_replaces_key(plan: &Plan, namespace_keys: &[String], agent_keys: &[String]) -> bool {
    let is_role = |change: &SetupChange| change.keys.iter().any(|key| key == "roles");
    let is_new_key =
        |change: &SetupChange| change.action == SetupAction::Change && change.keys == agent_keys;
    plan.changes.iter().any(is_new_key)
        && !plan.changes_at(namespace_keys)
        && !plan.changes.iter().any(is_role)
}

/// Returns whether the grant had to be made.
fn create(
    call: &mut Call,
    namespace: &Namespace,
    wanted: GrantSetup,
    may_be_live: bool,
) -> Result<bool> {
    if may_be_live
        && current::lasting_grants(call, namespace)?
            .iter()
            .any(|grant| matches(&wanted, grant) && grant.is_live(call.now))
    {
        return Ok(false);
    }
    let GrantSetup { agent, project, paths, via, ttl } = wanted;
    let (paths, ttl_seconds) =
        (via.is_none().then(|| Vec::from_iter(paths)), ttl.map(|span| span.0));
    change(
        call,
        namespace,
        GrantCreate { agent, project, paths, via, ttl_seconds, once: false, reason: None },
    )
    .map(|()| true)
}

/// Marks the grants that were just made and still need a second approver.
pub fn mark_waiting(call: &mut Call, changes: &mut [SetupChange], setup: &Setup) -> Result<()> {
    for (namespace, wanted) in
        setup.namespaces.iter().filter(|(_, wanted)| !wanted.grants.is_empty())
    {
        let current = current::lasting_grants(call, namespace)?;
        for (index, own) in wanted.grants.iter().enumerate() {
            let keys =
                ["namespaces", namespace.as_str(), "grants", &index.to_string()].map(str::to_owned);
            let is_live =
                current.iter().any(|grant| matches(own, grant) && grant.is_live(call.now));
            let added = changes.iter_mut().filter(|change| {
                !is_live && change.action == SetupAction::Add && change.keys == keys
            });
            added.for_each(|change| {
                change
                    .details
                    .push("it stays pending until a second approver applies the set-up too".into())
            });
        }
    }
    Ok(())
}
