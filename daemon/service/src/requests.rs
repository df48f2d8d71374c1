//! `request.create`, with which one run asks for all its secrets, routes, tasks and SSH keys at once.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bursar_model::{Cover, Grant};
use bursar_shared::{
    Code, Error, Result,
    api::{BrokerRequest, Covered, RequestCreate},
    limits,
    names::{self, SecretPath},
    refusals,
};

use crate::{
    broker,
    grants::{self, GrantRequest, Wanted},
    state::Call,
};

handlers! {
    RequestCreate => write(create);
}

/// One part for the paths to read, and one for each brokered use.
fn parts(call: &mut Call, params: &RequestCreate) -> Result<Vec<GrantRequest>> {
    if params.via.len() > limits::VIAS_PER_REQUEST {
        return Err(Error::too_large(
            "`via`",
            limits::VIAS_PER_REQUEST,
            "routes, tasks, hosts and keys",
        ));
    }
    let (project, reason) = (&params.project, &params.reason);
    let mut parts = Vec::new();
    if !params.paths.is_empty() {
        let agent = call.principal()?.agent.clone().ok_or_else(refusals::unauthorized)?;
        let paths = params.paths.iter().cloned().collect();
        parts.push(GrantRequest {
            agent,
            project: project.clone(),
            via: None,
            paths,
            reason: reason.clone(),
            may_ask: true,
            under: None,
        });
    }
    let vias: BTreeSet<_> = params.via.iter().collect();
    for via in &vias {
        let request = BrokerRequest {
            project: project.clone(),
            via: (*via).clone(),
            reason: reason.clone(),
            check_only: false,
        };
        parts.push(broker::grant_request(call, request)?);
    }
    if !vias.is_empty() {
        call.note("via", names::join(vias.iter().map(ToString::to_string), " "));
    }
    let paths: BTreeSet<_> = parts.iter().flat_map(|part| &part.paths).collect();
    call.entry.paths = paths.into_iter().cloned().collect();
    Ok(parts)
}

/// Nothing is asked for unless every part may be.
fn create(call: &mut Call, params: RequestCreate) -> Result<Covered> {
    let parts = parts(call, &params)?;
    let asker = parts.first().ok_or_else(|| {
        Code::InvalidParams
            .error("`paths` and `via` are both empty")
            .hint("name at least one thing to ask for")
    })?;
    let answered = match &params.answered {
        Some(id) => call
            .db
            .find("WHERE id = ? AND agent = ?", &[id, &asker.agent])?
            .map(|grant| grants::of_request(call, &grant))
            .transpose()?,
        None => None,
    };
    let (mut live, mut waiting, mut wanted) = (Vec::new(), Vec::new(), Vec::new());
    for part in &parts {
        let (mut cover, mut renews) = (grants::assess(call, part, &|_| true)?, None);
        if params.renew {
            (cover, renews) = assess_renewal(call, part, cover)?;
        }
        match cover {
            Cover::Granted(grants) => live.extend(grants),
            Cover::RecentlyDenied(grant) => return Err(grants::refused(call, &grant)),
            Cover::Pending(grant) => waiting.push(grant),
            Cover::NotRequested { paths, granted } => {
                require_not_left_out(answered.as_deref().unwrap_or_default(), part, &paths)?;
                let renews = renews.map(|grant: Arc<Grant>| grant.first_id().clone());
                wanted.push(Wanted { via: part.via.clone(), paths, granted, renews });
            }
        }
    }
    let requests: BTreeMap<_, _> =
        waiting.iter().map(|grant| (grant.request_id(), grant)).collect();
    requests.values().try_for_each(|grant| grants::join(call, grant, params.command.as_ref()))?;
    if !wanted.is_empty() {
        waiting.splice(..0, grants::ask(call, asker, wanted, params.command.as_ref())?);
    }
    if !waiting.is_empty() {
        return Err(grants::pending(call, &waiting));
    }
    // No secret is used here, so the audit rows of an agent that polls can be merged.
    call.entry.mergeable = true;
    let renew_at = live.iter().filter_map(|grant| grant.renew_at()).min();
    Ok(Covered {
        grants: live.iter().map(|grant| grant.id.clone()).collect(),
        renew_in_ms: renew_at.map(|time| time.since(call.now).as_millis() as u64),
    })
}

/// Assesses the part again as if the grants that are due for renewal had ended, and returns the first
/// of those too. What is not granted now cannot be renewed, so a revocation leads to no new request.
fn assess_renewal(
    call: &mut Call,
    part: &GrantRequest,
    present: Cover,
) -> Result<(Cover, Option<Arc<Grant>>)> {
    let Cover::Granted(live) = present else {
        return Err(Code::AccessDenied
            .error("no live grant covers these paths, so none can be renewed")
            .hint("ask for them again"));
    };
    let now = call.now;
    let is_due = |grant: &Grant| grant.renew_at().is_some_and(|time| time <= now);
    let due = live.into_iter().find(|grant| is_due(grant));
    Ok((grants::assess(call, part, &|grant| !is_due(grant))?, due))
}

/// An operator answers a request once, so the run that waited does not ask for the rest of it.
fn require_not_left_out(
    answered: &[Grant],
    part: &GrantRequest,
    wanted: &BTreeSet<SecretPath>,
) -> Result<()> {
    for grant in answered.iter().filter(|grant| grant.via == part.via) {
        let paths: Vec<_> = grant
            .left_out
            .iter()
            .flat_map(|left_out| left_out.intersection(wanted))
            .cloned()
            .collect();
        // A grant for a host has no path.
        if !paths.is_empty() || (wanted.is_empty() && grant.left_out.is_some()) {
            let what =
                part.via.as_ref().map_or_else(|| names::some_of(&paths), ToString::to_string);
            return Err(Code::AccessDenied
                .error(format!(
                    "an operator answered the request {}, and left out {what}",
                    grant.request_id()
                ))
                .hint("run the command without that, or ask the person you work for")
                .with(|details| {
                    (details.grant_id, details.paths) = (Some(grant.id.clone()), paths)
                }));
        }
    }
    Ok(())
}
