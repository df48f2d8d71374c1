//! The methods that answer whole requests, all or nothing.

use std::{collections::BTreeMap, mem, time::Duration};

use bursar_model::{Action, Grant};
use bursar_shared::{
    Code, Error, Result,
    api::{Answered, GrantInfo, GrantStatus, RequestApprove, RequestDeny},
    limits,
    methods::MethodId,
    names::{self, GrantId},
};

use super::{
    approval::{self, Terms, checked_ttl},
    decide::{narrow, record_refusal},
    rows,
};
use crate::state::Call;

handlers! {
    RequestApprove => write(approve);
    RequestDeny => write(deny);
}

/// The pending grants of the requests that `ids` belong to. Each request must have one.
fn pending_grants(call: &mut Call, ids: &[GrantId]) -> Result<Vec<Grant>> {
    if ids.is_empty() {
        return Err(Code::InvalidParams.error("`ids` is empty").hint("name at least one grant"));
    }
    if ids.len() > limits::REQUESTS_PER_ANSWER {
        return Err(Error::too_large("`ids`", limits::REQUESTS_PER_ANSWER, "requests"));
    }
    let mut grants = BTreeMap::new();
    for id in ids {
        let named = rows::named(call, id)?;
        let mut pending = rows::of_request(call, &named)?;
        pending.retain(|grant| grant.is_pending(call.now));
        if pending.is_empty() {
            rows::require_status(call, &named, GrantStatus::Pending)?;
        }
        grants.extend(pending.into_iter().map(|grant| (grant.serial, grant)));
    }
    call.entry.detail.remove("agent");
    call.note("grant", names::join(grants.values().map(|grant| &grant.id), " "));
    Ok(grants.into_values().collect())
}

/// Gives the answer to one grant the audit row that `method` would have written for it.
fn with_own_row(
    call: &mut Call,
    method: MethodId,
    grant: Grant,
    answer: impl FnOnce(&mut Call, Grant) -> Result<GrantInfo>,
) -> Result<GrantInfo> {
    let index = call.extra_entries.len();
    call.add_audit_row(Action::Method(method), |entry| {
        (entry.namespace, entry.paths) =
            (Some(grant.namespace.clone()), grant.paths.iter().cloned().collect());
        entry.detail.extend([("grant", grant.id.to_string()), ("agent", grant.agent.to_string())]);
    });
    mem::swap(&mut call.entry, &mut call.extra_entries[index]);
    let answered = answer(call, grant);
    mem::swap(&mut call.entry, &mut call.extra_entries[index]);
    answered
}

/// A change cannot be undone because its reply is too long, so that is checked before it commits.
fn reply(call: &Call, items: Vec<GrantInfo>) -> Result<Answered> {
    if serde_json::to_vec(&items).is_ok_and(|encoded| encoded.len() < call.origin.reply_room) {
        return Ok(Answered { items });
    }
    Err(Error::too_large("the reply", limits::FRAME_BYTES, "bytes")
        .hint("nothing was changed; answer fewer requests at once"))
}

fn approve(call: &mut Call, params: RequestApprove) -> Result<Answered> {
    let RequestApprove { ids, mut only, ttl_seconds, once, this_run, reason } = params;
    let (mut approved, mut left_out) = (Vec::new(), Vec::new());
    for mut grant in pending_grants(call, &ids)? {
        // A grant for a host has no path, so it is approved by being named.
        match only.as_mut().map(|only| {
            only.remove(&grant.id).filter(|paths| !paths.is_empty() || grant.paths.is_empty())
        }) {
            Some(None) => left_out.push(grant),
            paths => {
                narrow(call, &mut grant, paths.flatten())?;
                approval::require_grantable(call, &grant)?;
                approved.push(grant);
            }
        }
    }
    call.entry.paths.clear();
    if let Some((id, _)) = only.unwrap_or_default().pop_first() {
        return Err(Code::Conflict
            .error(format!("grant {id} is not a pending part of these requests"))
            .hint("nothing was changed; look at them again"));
    }
    if approved.is_empty() {
        return Err(Code::InvalidParams
            .error("every item is left out")
            .hint("deny the request instead"));
    }
    let terms = Terms { once, this_run, ..Terms::new(call, ttl_seconds, reason)? };
    approval::require_sign_off(call, "Approve", &approved.iter().collect::<Vec<_>>(), &terms)?;

    let mut items = Vec::new();
    // The agent is not made to wait: its present run is told, and a later one may ask again.
    for grant in left_out {
        items.push(with_own_row(call, MethodId::GrantDeny, grant, |call, grant| {
            let grant = Grant { left_out: Some(grant.paths.clone()), ..grant };
            record_refusal(
                call,
                grant,
                GrantStatus::Denied,
                Duration::ZERO,
                "left out of the approval".parse().ok(),
            )
        })?);
    }
    for grant in approved {
        items.push(with_own_row(call, MethodId::GrantApprove, grant, |call, grant| {
            Ok(approval::approve(call, grant, &terms)?.info(call.now))
        })?);
    }
    reply(call, items)
}

fn deny(
    call: &mut Call,
    RequestDeny { ids, ttl_seconds, reason }: RequestDeny,
) -> Result<Answered> {
    let (pause, mut items) = (checked_ttl(ttl_seconds, limits::GRANT_DENIED_PAUSE, 0)?, Vec::new());
    for grant in pending_grants(call, &ids)? {
        items.push(with_own_row(call, MethodId::GrantDeny, grant, |call, grant| {
            record_refusal(call, grant, GrantStatus::Denied, pause, reason.clone())
        })?);
    }
    reply(call, items)
}
