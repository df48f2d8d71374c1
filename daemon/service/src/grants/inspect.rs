//! `grant.get`, which shows what an operator needs in order to decide on a grant.

use bursar_model::Grant;
use bursar_shared::{
    Result,
    api::{
        GrantBrief, GrantDetail, GrantGet, PathStanding, PathState, RequestContext, RequestItem,
    },
};
use bursar_store::Stored;

use super::{
    approvers, context,
    rows::{self, live_for},
    via,
};
use crate::{policies, records::Secret, state::Call};

handlers! {
    GrantGet => read(get);
}

fn item(call: &Call, grant: &Grant, live: &[Grant]) -> Result<RequestItem> {
    let rules = policies::rules(call).ok();
    let path_state = |path| {
        let secret = Secret::look_up(&call.db, &call.namespace, path)?;
        let state = match secret {
            _ if !rules.as_ref().is_some_and(|rules| rules.permit(&grant.agent, path)) => {
                PathState::Blocked
            }
            Stored::Absent => PathState::Missing,
            Stored::Intact(secret) if secret.is_broker_only() && grant.via.is_none() => {
                PathState::Blocked
            }
            _ if live.iter().any(|other| other.via == grant.via && other.paths.contains(path)) => {
                PathState::Granted
            }
            _ => PathState::New,
        };
        Ok(PathStanding { path: path.clone(), state })
    };
    Ok(RequestItem {
        allows: grant.via.as_ref().map(|via| via::describe(call, via)).transpose()?,
        path_states: grant.paths.iter().map(path_state).collect::<Result<_>>()?,
        grant: grant.clone().info(call.now),
    })
}

fn get(call: &mut Call, params: GrantGet) -> Result<GrantDetail> {
    let mut grant = rows::named(call, &params.id)?;
    if call.tenant().is_ok() {
        approvers::drop_void_approval(call, &mut grant)?;
    }
    let (request, live) = (rows::of_request(call, &grant)?, live_for(call, &grant.agent)?);
    let history: Vec<Grant> = call.db.all(
        "WHERE agent = ? AND namespace = ? AND coalesce(request, id) != ? ORDER BY +serial DESC \
         LIMIT 5",
        &[&grant.agent, &call.namespace, grant.request_id()],
    )?;
    let brief = |other: Grant| GrantBrief {
        status: other.status_at(call.now),
        id: other.id,
        project: other.project,
        path_count: other.paths.len(),
        via: other.via,
        created_at: other.created_at,
    };
    let others =
        request.iter().filter(|other| other.id != grant.id).map(|other| item(call, other, &live));
    let context = RequestContext {
        others: others.collect::<Result<_>>()?,
        ..context::of(call, &grant, &request)?
    };
    let RequestItem { grant: info, allows, path_states } = item(call, &grant, &live)?;
    Ok(GrantDetail {
        allows,
        path_states,
        approvals_needed: 1 + u8::from(
            request.iter().any(|part| approvers::needs_two(call, part) == Ok(true)),
        ),
        already_granted: grant.already_granted.iter().cloned().collect(),
        caller: serde_json::from_str(&grant.caller).unwrap_or_default(),
        claims: serde_json::from_str(&grant.claims).unwrap_or_default(),
        history: history.into_iter().map(brief).collect(),
        grant: info,
        context,
    })
}
