//! Requests that each need an approval of their own. Each becomes a grant for one use, whose `via`
//! holds a digest of the request, so everything that guards an approval guards this one too.

use std::time::Duration;

use bursar_engine::SealState;
use bursar_keys::random;
use bursar_shared::{
    Code, Error, Result,
    api::{BrokerRequest, GrantStatus, HeldRequest, RouteInfo, Via},
    error::OrFail,
    limits,
    names::{GrantId, Project},
};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use super::authorize::authorize;
use crate::{
    grants,
    state::{Call, Held},
};

/// Asks an operator, and returns `pending_approval` with the grant's id, or another refusal.
pub fn ask(
    call: &mut Call,
    route: &RouteInfo,
    project: &Project,
    request: HeldRequest,
) -> Result<Error> {
    // The salt keeps the digest, which is in the audit log, from confirming a guess at the body.
    let digest = Sha256::new()
        .chain_update(random::bytes::<16>()?)
        .chain_update(serde_json::to_vec(&request).or_fail("encode the request")?)
        .finalize();
    let via = Via::Request(
        route.name.clone(),
        HEXLOWER.encode(&digest[..12]).parse().or_fail("name the request")?,
    );
    let until =
        call.now + route.options.ask_seconds.map_or(limits::HELD_DEFAULT, Duration::from_secs);
    call.services
        .usage
        .held
        .lock()
        .insert(via.clone(), Held { namespace: call.namespace.clone(), request, until });
    let asked = authorize(
        call,
        BrokerRequest {
            project: project.clone(),
            via: via.clone(),
            reason: None,
            check_only: false,
        },
    );
    let error =
        asked.err().ok_or_else(|| Code::Internal.error("a new request was already granted"))?;
    match error.details.grant_id.as_ref().filter(|_| error.code == Code::PendingApproval) {
        Some(id) => grants::lapse_at(call, id, until)?,
        None => drop(call.services.usage.held.lock().remove(&via)),
    }
    Ok(error)
}

/// Uses up the approval, if it was given for exactly this request.
pub fn spend(
    call: &mut Call,
    id: &GrantId,
    project: &Project,
    request: &HeldRequest,
) -> Result<()> {
    let route_grant = call.entry.detail.remove("grant").unwrap_or_default();
    let grant = grants::named(call, id)?;
    let via = grant.via.clone().filter(|via| {
        call.services.usage.held_request(&call.namespace, via).as_ref() == Some(request)
    });
    let because =
        grant.decision_reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let problem = match (grant.status_at(call.now), via) {
        (GrantStatus::Approved, Some(via)) => {
            let cover = authorize(
                call,
                BrokerRequest { project: project.clone(), via, reason: None, check_only: true },
            )?;
            call.note("grant", format!("{route_grant} {id}"));
            return grants::record_use(call, cover);
        }
        (GrantStatus::Denied | GrantStatus::Revoked, _) => {
            format!("an operator refused this request{because}")
        }
        _ => "this request needs an operator's approval, and none came in time".into(),
    };
    Err(Code::AccessDenied.error(problem).hint("nothing was sent; tell the person you work for"))
}

/// Forgets a request that has been sent or refused, or whose client has gone.
pub fn release(call: &mut Call, id: &GrantId) -> Result<()> {
    let Some(grant) = call.db.find::<bursar_model::Grant>("WHERE id = ?", &[id])? else {
        return Ok(());
    };
    match grant.via.as_ref().and_then(|via| call.services.usage.held.lock().remove(via)) {
        Some(_) => grants::expire_now(call, grant, "its request is no longer waiting"),
        None => Ok(()),
    }
}

/// Forgets the requests that the proxy never released, as when it was ended.
pub fn forget_stale(call: &Call) {
    let is_open = call.state.seal.keys().is_some();
    call.services
        .usage
        .held
        .lock()
        .retain(|_, held| is_open && call.now < held.until + limits::UNFINISHED_FRAME);
}
