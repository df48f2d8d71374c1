//! `policy.check`: whether an agent may have a path, by its policies and its grants together.

use bursar_model::PolicyDecision;
use bursar_shared::{
    Result,
    api::{Explanation, PolicyCheck},
    names,
};

use super::rows::live_for;
use crate::{
    policies,
    records::{Agent, Secret},
    state::Call,
};

handlers! {
    PolicyCheck => read(check);
}

fn check(call: &mut Call, PolicyCheck { agent, path }: PolicyCheck) -> Result<Explanation> {
    let (agent, rules) = (Agent::named(call, &agent)?, policies::rules(call)?);
    let (name, ruling) = (&agent.name, rules.rule(&agent.name, &path));
    let mut live = live_for(call, name)?;
    live.retain(|grant| grant.paths.contains(&path));
    let secret = Secret::find(&call.db, &call.namespace, &path)?;
    let is_decoy = secret.as_ref().is_some_and(|secret| secret.honey);
    if secret.is_some_and(|secret| secret.is_broker_only()) {
        live.retain(|grant| grant.via.is_some());
    }
    let is_unseen = live.iter().all(|grant| grant.via.is_some());

    let because = match ruling {
        PolicyDecision::Unrestricted => format!("no policy limits {name} here"),
        PolicyDecision::Allowed(policy, glob) => format!("the policy {policy} allows {glob}"),
        PolicyDecision::Denied(policy, glob) => format!("the policy {policy} denies {glob}"),
        PolicyDecision::NotAllowed => {
            format!("allow rules apply to {name}, and none of them matches")
        }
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
        PolicyDecision::Allowed(policy, glob) | PolicyDecision::Denied(policy, glob) => {
            (Some(policy.clone()), Some(glob.clone()))
        }
        PolicyDecision::Unrestricted | PolicyDecision::NotAllowed => (None, None),
    };
    let grants = live.into_iter().map(|grant| grant.id).collect();
    Ok(Explanation { allowed: ruling.permits(), policy, rule, grants, summary })
}
