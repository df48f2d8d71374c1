//! Finds the few grants that can decide a request, through the index of grants by path. The cost
//! depends on the paths that are named, and not on how many grants the agent has or has had.

use std::{ops::ControlFlow, sync::Arc};

use bursar_model::Grant;
use bursar_shared::{
    Result,
    api::{GrantStatus, Via},
    names::SecretPath,
};

use super::{
    request::GrantRequest,
    rows::{self, IndexState},
};
use crate::{policies, state::Call};

const LATEST: &str = "SELECT serial FROM grant_paths WHERE agent = ? AND path = ? AND state = ? AND place = ? ORDER BY expires_at DESC LIMIT 1";
const UNEXPIRED: &str = "SELECT serial FROM grant_paths WHERE agent = ? AND path = ? AND state = ? AND place = ? AND expires_at > ? ORDER BY expires_at DESC";

fn is_for_callers_run(call: &Call, grant: &Grant) -> bool {
    grant
        .run()
        .is_none_or(|run| call.origin.process.as_ref().is_some_and(|caller| caller.is_within(run)))
}

/// Returns the grant that decides about a host, if there is one. It has no path, so the index lists
/// it under its `via`.
pub fn for_host(
    call: &Call,
    request: &GrantRequest,
    via: &Via,
    counts: &dyn Fn(&Grant) -> bool,
) -> Result<Option<Arc<Grant>>> {
    let decides = |grant: &Grant| {
        (&grant.agent, &grant.namespace, grant.via.as_ref())
            == (&request.agent, &call.namespace, Some(via))
            && match grant.status_at(call.now) {
                GrantStatus::Approved => {
                    grant.project == request.project
                        && is_for_callers_run(call, grant)
                        && counts(grant)
                }
                GrantStatus::Pending => grant.project == request.project,
                _ => grant.blocks_new_request(call.now),
            }
    };
    let key = via.to_string();
    let in_state = |state: IndexState| {
        first(
            call,
            [
                request.agent.as_str(),
                &key,
                state.as_str(),
                &state.place(&request.project, Some(via)),
            ],
            &[],
            &decides,
        )
    };
    IndexState::IN_ORDER_OF_PRECEDENCE
        .into_iter()
        .find_map(|state| in_state(state).transpose())
        .transpose()
}

/// Returns a grant that decides each path, where there is one. A live grant is returned without the
/// requested paths that its approvals do not reach, so it must not be saved as it is.
pub fn for_request(
    call: &Call,
    request: &GrantRequest,
    counts: &dyn Fn(&Grant) -> bool,
) -> Result<Vec<Arc<Grant>>> {
    let rules = policies::rules(call)?;

    // The index has no MAC, so everything that it was searched by is checked again in the row.
    let decides = |grant: &Grant, path: &SecretPath| {
        let is_here = grant.project == request.project && grant.via == request.via;

        grant.agent == request.agent
            && grant.namespace == call.namespace
            && grant.paths.contains(path)
            && match grant.status_at(call.now) {
                GrantStatus::Approved => {
                    is_here
                        && grant.reaches(path, &rules)
                        && is_for_callers_run(call, grant)
                        && counts(grant)
                }
                GrantStatus::Pending => is_here,
                // Only a refusal of one route, task or key leaves the others open.
                _ => {
                    grant.blocks_new_request(call.now)
                        && grant
                            .via
                            .as_ref()
                            .zip(request.via.as_ref())
                            .is_none_or(|(refused, asked)| refused == asked)
                }
            }
    };
    let mut found: Vec<Arc<Grant>> = Vec::new();
    for path in &request.paths {
        // Most requests are covered by one grant, which the first path has found.
        if found
            .last()
            .is_some_and(|grant| grant.is_live(call.now) && !grant.once && decides(grant, path))
        {
            continue;
        }
        for state in IndexState::IN_ORDER_OF_PRECEDENCE {
            let place = state.place(&request.project, request.via.as_ref());
            if let Some(grant) = first(
                call,
                [request.agent.as_str(), path.as_str(), state.as_str(), &place],
                &found,
                &|grant| decides(grant, path),
            )? {
                if !found.iter().any(|known| known.serial == grant.serial) {
                    found.push(grant);
                }
                break;
            }
        }
    }
    let narrowed =
        |grant: Arc<Grant>| match request.paths.iter().all(|path| grant.reaches(path, &rules)) {
            true => grant,
            false => Grant::clone(&grant).usable(&rules).into(),
        };
    Ok(found.into_iter().map(narrowed).collect())
}

/// Returns the grant under this key of the index that ends last, of those that `accepts`.
fn first(
    call: &Call,
    [agent, path, state, place]: [&str; 4],
    known: &[Arc<Grant>],
    accepts: &dyn Fn(&Grant) -> bool,
) -> Result<Option<Arc<Grant>>> {
    let accepted = |serial: i64| {
        let grant = match known.iter().find(|grant| grant.serial == serial) {
            Some(grant) => Some(grant.clone()),
            None => rows::by_serial(call, serial)?,
        };
        Result::<_>::Ok(grant.filter(|grant| accepts(grant)))
    };
    // The latest nearly always decides, and a query for it alone can be cached.
    let Some((latest,)) =
        call.db.cached_row("grant_paths", LATEST, &[&agent, &path, &state, &place])?
    else {
        return Ok(None);
    };
    let mut found = accepted(latest)?;
    if found.is_none() {
        call.db.scan(UNEXPIRED, &[&agent, &path, &state, &place, &call.now], |row| {
            found = row.get(0).map_or(Ok(None), accepted)?;
            Ok(if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
    }
    Ok(found)
}
